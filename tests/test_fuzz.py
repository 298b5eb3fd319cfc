import subprocess
import sys

import pytest


def test_a_sample_of_mutated_files_raises_no_crash_hang_or_raw_exception(project):
    command = [sys.executable, project / "benchmarks/fuzz.py", "--count", "100"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert " damaged" in result.stdout
    assert " refused" in result.stdout


def test_so_does_a_sample_of_captures_with_repair_packets(project):
    command = [sys.executable, project / "benchmarks/fuzz.py", "--only", "pcap", "--count", "16"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert " damaged" in result.stdout


@pytest.mark.parametrize(
    ("name", "number"),
    [("h264.flv", 815), ("vp9.mp4", 1183)],
    ids=["huge samples", "sound in a video codec"],
)
def test_mutations_that_take_a_rare_path(project, name, number):
    options = "--only", name, "--first", str(number), "--count", "1"
    subprocess.run([sys.executable, project / "benchmarks/fuzz.py", *options], check=True)
