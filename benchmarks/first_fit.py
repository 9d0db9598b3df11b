"""How long the console's fit takes on a fresh install, and how long the next one does.

    python benchmarks/first_fit.py

No kernel has been compiled at the start. Two simulated patients of 32 + 2 channels are calibrated in
Chromium, with 8 trials of each movement, which takes under half as long as a shipped protocol. Needs the test
requirements.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        os.environ |= {"RTBCI_HOME": name, "NUMBA_CACHE_DIR": str(Path(name, "kernels"))}
        sys.path.insert(0, str(ROOT))
        from tests.support import clinician, console

        console.install_protocol(home := Path(name), trials=8, move_s=4, rest_s=4)
        console.WAIT_MS, fits_s = 600_000, []
        with (
            console.chromium() as browser,
            console.strict_page(browser) as page,
            console.running_console(home, console.quick_setup(train={}, sim={})) as running,
        ):
            page.goto(running.address)
            for code in ("P1", "P2"):
                clinician.fill_in(page, code)
                for button in ("Check the signal", "Continue", "Start the cues"):
                    clinician.press(page, button)
                page.get_by_role("heading", name="Learning this patient").wait_for()
                began = time.monotonic()
                page.get_by_role("link", name="Calibration report").wait_for()
                fits_s.append(time.monotonic() - began)
                clinician.press(page, "Back to the signal check")
                clinician.press(page, "Back")
    print(
        f"First fit {fits_s[0]:.1f} s, second {fits_s[1]:.1f} s: {fits_s[0] / fits_s[1]:.2f} times as long."
    )


if __name__ == "__main__":
    main()
