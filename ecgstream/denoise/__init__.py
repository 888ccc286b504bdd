"""Denoisers for the shown trace. Each is imported when it is asked for."""

from collections.abc import Callable

from ecgstream.block import check_fs, check_lead_count
from ecgstream.denoise.windowed import Denoiser
from ecgstream.errors import InputError

__all__ = ["DENOISERS", "Denoiser", "make_denoiser"]


def _auto(fs: float, leads: int) -> Denoiser:
    from ecgstream.denoise.auto.lead import auto_denoiser

    return auto_denoiser(fs, leads)


def _stockwell(fs: float, leads: int) -> Denoiser:
    from ecgstream.denoise.stockwell.chain import Chain

    return Chain().denoiser(fs, leads)


def _stockwell_morph(fs: float, leads: int) -> Denoiser:
    from ecgstream.denoise.stockwell.chain import Chain

    return Chain(diffusion=False).denoiser(fs, leads)


def _wavelet(fs: float, leads: int) -> Denoiser:
    from ecgstream.denoise.wavelet import wavelet_denoiser

    return wavelet_denoiser(fs, leads)


DENOISERS: dict[str, Callable[[float, int], Denoiser]] = {
    "auto": _auto,
    "stockwell": _stockwell,
    "stockwell-morph": _stockwell_morph,
    "wavelet": _wavelet,
}


def make_denoiser(name: str, fs: float, leads: int) -> Denoiser:
    """A denoiser for one stream."""
    if name not in DENOISERS:
        raise InputError(f"unknown denoiser {name!r}: choose from {', '.join(DENOISERS)}")
    check_fs(fs)
    check_lead_count(leads)
    return DENOISERS[name](fs, leads)
