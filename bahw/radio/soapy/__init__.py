"""USRPs and other SDRs, driven through the C interface of libSoapySDR."""

from bahw.radio.soapy.radio import SoapyRadio

__all__ = ["SoapyRadio"]
