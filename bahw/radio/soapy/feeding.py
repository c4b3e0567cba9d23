"""The loop that keeps a device's transmit buffer filled. It is compiled, and never takes the GIL.

A USRP's buffer lasts 4 to 10 ms, and a Python thread can wait 5 ms for each other one.
"""

import ctypes
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from bahw.arrays import Integers
from bahw.jit import kernel
from bahw.radio.soapy import library
from bahw.radio.soapy.library import END_BURST, HAS_TIME, NOT_SUPPORTED, TIME_ERROR, TIMEOUT

CFunction: TypeAlias = Callable[..., int]

# The places in `state`, which the caller shares with the loop. Times are the host's, in ns.
STOP = 0  # set to end the burst
DRY_NS = 1  # when the device will have played all that it was given; 0 until it has taken some
GAP = 2  # set once the host's clock or the device has shown one
FAILURE = 3  # the code that ended the loop; TIMEOUT if the device took nothing for too long
SPEAKS = 4  # cleared if the device has no messages
EXCUSED = 5  # how many underflows to overlook at the first look
COUNTS = 6  # at COUNTS - code, how often the device gave that code
STATE_SIZE = COUNTS + 8

_CLOCK = getattr(time, "CLOCK_UPTIME_RAW", time.CLOCK_MONOTONIC)  # that of time.monotonic
_WRITE_US = 20_000  # the longest that the device may keep one write waiting for room
_RETRY_US = 200
_MOST_MESSAGES = 64
_CORRUPTION, _UNDERFLOW = library.CORRUPTION, library.UNDERFLOW


@cache
def c_functions() -> tuple[CFunction, CFunction, CFunction, CFunction]:
    """writeStream, readStreamStatus, clock_gettime and usleep, with every argument as 64 bits."""
    soapy, libc = library.load_library(), ctypes.CDLL(None)
    return (
        _taking_words(soapy.SoapySDRDevice_writeStream, 7),
        _taking_words(soapy.SoapySDRDevice_readStreamStatus, 6),
        _taking_words(libc.clock_gettime, 2),
        _taking_words(libc.usleep, 1),
    )


def _taking_words(function: Any, arguments: int) -> CFunction:
    return ctypes.cast(function, ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * arguments))


@kernel
def feed(
    write: CFunction,
    status: CFunction,
    clock: CFunction,
    sleep: CFunction,
    device: int,
    stream: int,
    channels: Integers,
    samples: int,
    silence: Integers,
    silent_samples: int,
    sample_ns: float,
    lead_ns: int,
    timeout_ns: int,
    start_ns: int,
    start_in_ns: int,
    state: Integers,
) -> None:
    """Write a block again and again until STOP, and then end the burst with `silence`.

    `channels` and `silence` hold each channel's address. About `lead_ns` of samples stay queued.
    If `start_ns` is not 0, the burst begins at that time of the device's, within `start_in_ns`.
    """
    scratch = np.zeros(5, np.int64)  # a timespec, flags, a channel mask and a time
    at, addresses = scratch.ctypes.data, channels.copy()
    block_ns = int(samples * sample_ns)
    refill_ns = max(lead_ns - block_ns, 3 * lead_ns // 4)
    sent = dry_ns = taken_ns = 0
    while not state[STOP]:
        clock(_CLOCK, at)
        began_ns = scratch[0] * 10**9 + scratch[1]
        taken_ns = taken_ns or began_ns
        if dry_ns - began_ns > refill_ns and not sent:
            sleep(min((dry_ns - began_ns - refill_ns) // 1000 + 1, _WRITE_US))
            continue
        if dry_ns and began_ns > dry_ns:
            state[GAP] = 1
            state[COUNTS - _UNDERFLOW] += 1 - state[SPEAKS]
        if dry_ns and block_ns > lead_ns // 2:  # the write itself may outlast what is queued
            state[DRY_NS] = max(dry_ns, began_ns) + int((samples - sent) * sample_ns)
        for channel in range(len(channels)):
            addresses[channel] = channels[channel] + 8 * sent
        scratch[2] = HAS_TIME if start_ns and not dry_ns else 0
        code = write(
            device, stream, addresses.ctypes.data, samples - sent, at + 16, start_ns, _WRITE_US
        )
        clock(_CLOCK, at)
        now_ns = scratch[0] * 10**9 + scratch[1]
        if code > 0:
            lasts_ns = int(code * sample_ns)
            if not dry_ns:  # it may start only once it has them all, or else as it takes them
                dry_ns = max(taken_ns + start_in_ns, now_ns - max(lasts_ns - lead_ns, 0))
            sent, taken_ns = (sent + code) % samples, now_ns
            dry_ns = max(dry_ns, began_ns) + lasts_ns
        elif code in (_UNDERFLOW, TIME_ERROR, _CORRUPTION):
            state[GAP] = 1
            state[COUNTS - code] += 1
        elif code not in (0, TIMEOUT):
            state[FAILURE] = code
            return
        if code <= 0:
            if now_ns - taken_ns > timeout_ns:
                state[FAILURE] = TIMEOUT
                return
            sleep(_RETRY_US)
        for _ in range(_MOST_MESSAGES * state[SPEAKS]):
            message = status(device, stream, at + 24, at + 16, at + 32, 0)
            if message == _UNDERFLOW and state[EXCUSED]:
                state[EXCUSED] -= 1
            elif message in (_UNDERFLOW, TIME_ERROR, _CORRUPTION):
                state[GAP] = 1
                state[COUNTS - message] += 1
            elif message:
                state[SPEAKS] = message != NOT_SUPPORTED
                break
        state[EXCUSED] *= dry_ns == 0
        state[DRY_NS] = dry_ns  # after the messages, or a gap would be denied for a moment
    for _ in range(timeout_ns // (1000 * _WRITE_US) if dry_ns else 0):
        scratch[2] = END_BURST
        code = write(device, stream, silence.ctypes.data, silent_samples, at + 16, 0, _WRITE_US)
        if code not in (0, TIMEOUT):
            state[FAILURE] = code if code == library.STREAM_ERROR else 0
            return
    state[FAILURE] = TIMEOUT if dry_ns else 0
