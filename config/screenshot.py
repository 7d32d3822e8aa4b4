"""Take the README's picture of the console, on the synthetic listings: `make screenshot`."""

from pathlib import Path

from clustermend_worker.admin.load import store_dataset
from clustermend_worker.sandbox.demo.listings import sample_dataset
from clustermend_worker.sandbox.embedded import embedded_servers
from tests.web.browser import chromium
from tests.web.serving import serving

PICTURE = Path(__file__).parents[1] / "docs" / "console.png"


def main():
    with embedded_servers() as settings:
        store_dataset(sample_dataset(), settings)
        with serving(settings) as server, chromium() as browser:
            entries = server.json("queue?limit=30")["entries"]
            small = next(e for e in entries if e["kind"] == "split" and e["sizes"][0] in (5, 6))
            report = {"review": True, "actor": "support", "comment": "Two shops share this phone."}
            server.json("events", small["yes"] | report)
            page = browser.new_page(
                viewport={"width": 1100, "height": 780}, device_scale_factor=1.5
            )
            page.goto(server.url)
            page.wait_for_selector(".entry")
            page.screenshot(path=PICTURE)


if __name__ == "__main__":
    main()
