"""A virtual USRP: a SoapySDR module that forwards every call to a server beside the air."""
