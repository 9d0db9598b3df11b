"""In Chromium: the page of reports, between visits."""

import io
import zipfile
from pathlib import Path

from rtbci_calibration.patients.packing import unpack_patient
from tests.support.clinician import press
from tests.support.console import quick_setup, running_console


def test_one_practice_patient_s_tables_follow_the_tick_for_simulated_visits(page, tmp_path):
    patient = unpack_patient(Path(__file__).parents[2] / "released" / "patient-3.zip")

    def answer():
        link = page.get_by_role("link", name="Export this patient’s tables")
        return page.request.get(link.evaluate("link => link.href"))

    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        press(page, "Reports")
        page.locator("summary").get_by_text(patient.code, exact=True).click()
        refusal = answer()
        page.get_by_text("With simulated visits").click()
        assert (tables := answer()).ok
        assert patient.code in zipfile.ZipFile(io.BytesIO(tables.body())).read("visits.csv").decode()
        assert "tick “With simulated visits”" in refusal.text()
