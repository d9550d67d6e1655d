"""Band parallelism, which CASTEP takes through `devel_code` in a spelling that depends on its version."""

import re

SPELLINGS = ("bandpar", "nbands", "bands")

_SECTION = re.compile(r"(?<![a-z])PARALLEL:(.*?):ENDPARALLEL", re.IGNORECASE | re.DOTALL)
_BANDPAR = re.compile(r"\bbandpar\s*=\s*(\d{1,9})", re.IGNORECASE)
_BANDS = re.compile(r"\b(n?bands)\s*=\s*(\d{1,9})", re.IGNORECASE)
_KPOINTS = re.compile(r"\b(?:kpoints?|nkpts)\s*=\s*(\d{1,9})", re.IGNORECASE)
_GVECTORS = re.compile(r"\b(n?gvec(?:tors?)?\s*=\s*)\d+", re.IGNORECASE)


class BandCode:
    """A user's `devel_code`, in which the band and G-vector counts can be replaced."""

    def __init__(self, text: str, spelling: str | None) -> None:
        section, bandpar = _SECTION.search(text), _BANDPAR.search(text)
        inside = section[1] if section else ""
        bands, kpoints = _BANDS.search(inside), _KPOINTS.search(inside)
        self.band_groups = max(1, int(bands[2] if bands else bandpar[1] if bandpar else 1))
        self.kpoint_groups = max(1, int(kpoints[1])) if kpoints else 1
        self.counts_gvectors = bool(_GVECTORS.search(inside))
        in_file = [*(["bandpar"] if bandpar else []), *([bands[1].lower()] if bands else [])]
        # With nothing to go by, two: CASTEP passes over a code that it does not know.
        usual = ["bands"] if self.counts_gvectors or kpoints else ["bandpar", "nbands"]
        self._spellings = [spelling] if spelling else in_file or usual
        self._states_bands = bool(bands)
        self._inside = _BANDS.sub("", inside).split()
        self._outside = _BANDPAR.sub("", _SECTION.sub("", text)).strip()

    def text(self, band_groups: int, ranks: int) -> str:
        gvectors = ranks // (band_groups * self.kpoint_groups)
        codes, inside = [self._outside], _GVECTORS.sub(rf"\g<1>{gvectors}", " ".join(self._inside))
        for spelling in self._spellings if band_groups > 1 or self._states_bands else ():
            if spelling == "bandpar":
                codes.append(f"bandpar={band_groups}")
            else:
                inside = f"{'NBANDS' if spelling == 'nbands' else 'bands'}={band_groups} {inside}".strip()
        if inside:
            padding = " " if " " in inside or inside.startswith("bands") else ""
            codes.append(f"PARALLEL:{padding}{inside}{padding}:ENDPARALLEL")
        return "\n".join(filter(None, codes))
