# A GitHub Actions workflow for a project that holds spot_check/ and linepulse/, and a glucopulse
# wheel in wheels/. Copy it to .github/workflows/. It needs no root, radio or account.
name: tests
on: [push, pull_request]
permissions:
  contents: read
jobs:
  emulated:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install
        run: python -m pip install wheels/glucopulse-*.whl ./linepulse pytest
      - name: Test the app, and hold the driver to the contract
        run: python -m pytest spot_check linepulse --junitxml=tests.xml
      - name: Check the meter's protocol
        run: glucopulse conformance "emu://meter?speed=0" --junit conformance.xml
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: reports
          path: "*.xml"
