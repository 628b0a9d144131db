"""`pytest --lacking` runs again, and strictly, the tests that the last run had no tools for."""

import pytest

KEY = "ttrie/lacking"
# How `pytest.importorskip` and `cuda_shim.lacks` begin their reasons.
LACK = "Skipped: could not"


def pytest_addoption(parser):
    parser.addoption("--lacking", action="store_true", help=__doc__)


def pytest_terminal_summary(terminalreporter, config):
    if hasattr(config, "cache") and not config.getoption("lacking"):
        skips = terminalreporter.stats.get("skipped", [])
        config.cache.set(KEY, [skip.nodeid for skip in skips if skip.longrepr[2].startswith(LACK)])


def pytest_collection_modifyitems(config, items):
    if config.getoption("lacking"):
        names = set(config.cache.get(KEY, []))
        items[:] = [item for item in items if names & {item.nodeid, item.nodeid.split("::")[0]}]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if item.config.getoption("lacking") and report.skipped and report.longrepr[2].startswith(LACK):
        report.outcome, report.longrepr = "failed", report.longrepr[2]
    return report
