"""Loading libSoapySDR 0.8, and the signatures of the functions that bahw calls.

`SoapySDRDevice_enumerate` is left out on purpose: some drivers broadcast when they search.
"""

import ctypes
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t
from ctypes import c_uint as c_unsigned
from ctypes import c_void_p as c_pointer
from ctypes.util import find_library
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from bahw.errors import RunError

TRANSMIT, RECEIVE = 0, 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(
    -1, -8, -1
)

_ABI = "0.8"
_GET_LIBRARY = "install SoapySDR 0.8 (`apt install libsoapysdr0.8`) and your SDR's module"


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


_CHANNEL = (c_int, c_size_t)  # a direction and a channel
_BUFFERS = (c_pointer, POINTER(c_pointer), c_size_t, POINTER(c_int))  # stream, data, size, flags

# Each takes the device first. A name maps to the result and the other arguments.
_DEVICE_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getDriverKey": (c_pointer,),
    "getHardwareKey": (c_pointer,),
    "getHardwareInfo": (Kwargs,),
    "getNumChannels": (c_size_t, c_int),
    "setClockSource": (c_int, c_char_p),
    "setTimeSource": (c_int, c_char_p),
    "listSensors": (POINTER(c_char_p), POINTER(c_size_t)),
    "readSensor": (c_pointer, c_char_p),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    "setHardwareTime": (c_int, c_longlong, c_char_p),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainRange": (Range, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "setFrequency": (c_int, *_CHANNEL, c_double, POINTER(Kwargs)),
    "getFrequency": (c_double, *_CHANNEL),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "listGPIOBanks": (POINTER(c_char_p), POINTER(c_size_t)),
    "writeGPIOMasked": (c_int, c_char_p, c_unsigned, c_unsigned),
    "writeGPIODirMasked": (c_int, c_char_p, c_unsigned, c_unsigned),
    "setupStream": (c_pointer, c_int, c_char_p, POINTER(c_size_t), c_size_t, POINTER(Kwargs)),
    "closeStream": (c_int, c_pointer),
    "activateStream": (c_int, c_pointer, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_pointer, c_int, c_longlong),
    "readStream": (c_int, *_BUFFERS, POINTER(c_longlong), c_long),
    "writeStream": (c_int, *_BUFFERS, c_longlong, c_long),
    "readStreamStatus": (
        c_int,
        *(c_pointer, POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong), c_long),
    ),
}
_OTHER_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "SoapySDR_getLibVersion": (c_char_p,),
    "SoapySDR_loadModules": (None,),
    "SoapySDR_loadModule": (c_pointer, c_char_p),
    "SoapySDR_free": (None, c_pointer),
    "SoapySDRStrings_clear": (None, POINTER(POINTER(c_char_p)), c_size_t),
    "SoapySDRKwargs_clear": (None, POINTER(Kwargs)),
    "SoapySDRDevice_lastStatus": (c_int,),
    "SoapySDRDevice_lastError": (c_char_p,),
    "SoapySDRDevice_makeStrArgs": (c_pointer, c_char_p),
}


@cache
def load_library() -> ctypes.CDLL:
    if (name := find_library("SoapySDR")) is None:
        raise RunError(f"the C library libSoapySDR is not installed; {_GET_LIBRARY}")
    try:
        library = ctypes.CDLL(name)
        library.SoapySDR_getABIVersion.restype = c_char_p
        if not (abi := library.SoapySDR_getABIVersion().decode()).startswith(_ABI):
            raise RunError(f"{name} is SoapySDR {abi}, whose functions differ; {_GET_LIBRARY}")
        signatures = _OTHER_FUNCTIONS | {
            f"SoapySDRDevice_{function}": (result, c_pointer, *arguments)
            for function, (result, *arguments) in _DEVICE_FUNCTIONS.items()
        }
        for function, (result, *arguments) in signatures.items():
            getattr(library, function).restype = result
            getattr(library, function).argtypes = arguments
    except (OSError, AttributeError) as error:
        raise RunError(f"{name} does not load ({error}); {_GET_LIBRARY}") from error
    return library


def library_version() -> str:
    return f"SoapySDR {load_library().SoapySDR_getLibVersion().decode()}"


@cache
def load_driver(driver: str) -> None:
    """Load the module that a package offers under `bahw.soapy_modules`, or else those installed."""
    library, offered = load_library(), entry_points(group="bahw.soapy_modules")
    if driver not in offered.names:
        library.SoapySDR_loadModules()
        return
    path = offered[driver].load()()
    fault = take_text(library.SoapySDR_loadModule(bytes(path)))
    if fault and "already loaded" not in fault:
        raise RunError(f"the SoapySDR module {path} does not load ({fault}); delete it and retry")


def take_text(pointer: int | None) -> str:
    """A string that the library allocated, which is then freed."""
    text = ctypes.string_at(pointer).decode(errors="replace") if pointer else ""
    load_library().SoapySDR_free(pointer)
    return text
