import json
import subprocess

import pytest

from tests.support.robots import FIRMWARE, HARNESSES, SANITIZERS, WARNINGS, build, tool

LIBRARY = FIRMWARE / "rtbci.c"
CRC_CHECK = "crc_of(payload, size) != get32(payload + size)"
SKETCH = FIRMWARE / "examples" / "arduino_robot" / "arduino_robot.ino"


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_the_library_compiles_with_warnings_as_errors(tmp_path, level):
    assert build(tmp_path / "rtbci.o", level, "-c", LIBRARY).stat().st_size


@pytest.mark.parametrize("cpu", ["cortex-m0", "cortex-m4"])
def test_it_cross_compiles_and_needs_no_library_or_static_memory(tmp_path, cpu):
    out = tmp_path / "rtbci.o"
    flags = ["-std=c99", "-Os", "-ffreestanding", "-mthumb", f"-mcpu={cpu}", *WARNINGS]
    tool("arm-none-eabi-gcc", *flags, "-c", LIBRARY, "-o", out)
    assert tool("arm-none-eabi-nm", "--undefined-only", out).stdout == ""
    code, data, zeroed = map(int, tool("arm-none-eabi-size", out).stdout.splitlines()[1].split()[:3])
    assert code < 1500
    assert data == zeroed == 0


@pytest.mark.parametrize("compiler", ["g++", "arm-none-eabi-g++"])
def test_the_arduino_example_compiles_against_the_c_interface(tmp_path, compiler):
    flags = ["-std=c++11", "-ffreestanding", *WARNINGS, "-I", FIRMWARE, "-I", HARNESSES]
    assembly = tool(compiler, *flags, "-S", "-x", "c++", SKETCH, "-o", "-").stdout
    assert "rtbci_step" in assembly
    assert "_Z10rtbci_step" not in assembly  # a mangled name would not link with the library


def test_the_arduino_example_answers_on_any_core_and_drops_a_frame_only_behind_others(tmp_path):
    library, board = build(tmp_path / "rtbci.o", "-c", LIBRARY), tmp_path / "board"
    folders = ["-I", FIRMWARE, "-I", HARNESSES, "-I", SKETCH.parent]
    tool("g++", *WARNINGS, *folders, HARNESSES / "arduino_board.cpp", library, "-o", board)
    for rooms, answered in [((0, 0), [1, 1]), ((16, 16, 3), [1, 1, 0]), ((63, 45, 10, 63), [1, 1, 0, 1])]:
        assert [int(n) > 0 for n in tool(str(board), *rooms).stdout.split()] == answered


def test_a_million_bad_frames_never_move_the_robot(tmp_path):
    program = build(tmp_path / "bad_line", LIBRARY, HARNESSES / "bad_line.c", needs=SANITIZERS)
    counts = json.loads(tool(str(program)).stdout)
    mistreated = [counts[how] for how in ("corrupted", "cut", "repeated", "reordered")]
    assert sum(mistreated) >= 1_000_000
    assert min(mistreated) > 50_000
    assert counts["carried_out"] > 100_000
    assert counts["stops"] > 1000


@pytest.mark.parametrize(
    ("defence", "weakened", "complaint"),
    [
        (CRC_CHECK, "0", "not sent"),
        (CRC_CHECK, "(uint8_t)crc_of(payload, size) != payload[size]", "not sent"),
        ("get32(payload + 10)", "now_ms", "stale"),
        (" || seq <= robot->seq", "", "older"),
        ("watchdog(robot, now_ms); /* first", "/*", "no new arming"),
        ("!armed && !robot->stop_pressed", "!robot->stop_pressed", "no new arming"),
    ],
)
def test_the_bad_line_finds_each_missing_defence(tmp_path, defence, weakened, complaint):
    source = LIBRARY.read_text()
    assert source.count(defence) == 1
    (tmp_path / "weak.c").write_text(source.replace(defence, weakened))
    program = build(tmp_path / "bad_line", tmp_path / "weak.c", HARNESSES / "bad_line.c")
    verdict = subprocess.run([program], capture_output=True, text=True)
    assert verdict.returncode == 1
    assert complaint in verdict.stdout
