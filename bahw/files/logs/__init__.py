"""Power logs of any testbed, in whichever layout they were saved."""
