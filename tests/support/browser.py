"""Helpers for tests with a real browser."""

import os

# The browser resolves this name to loopback, but takes it for another machine, and so withholds what needs TLS.
PLAIN_HOST = "gateway.test"
PHONE = {"width": 390, "height": 800}


def picture(page, name):
    """Screenshots go to the folder that SCREENSHOTS names."""
    if folder := os.environ.get("SCREENSHOTS"):
        page.evaluate("scrollTo(0, 0)")  # or the status bar would lie across the picture
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def new_tab(context, errors):
    """Open a tab that adds its console's errors, and any dialog that a script opens, to `errors`."""
    page = context.new_page()
    page.errors = errors
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("dialog", lambda dialog: errors.append("a script opened a dialog"))
    return page
