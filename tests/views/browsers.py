"""What the pages' tests ask of a page in any browser."""

CUT_TABLES = "[...document.querySelectorAll('div.scroll, #readings')].filter(e => e.scrollWidth > e.clientWidth).length"
OVERFLOW_PX = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
LAPTOP_PX, PHONE_PX = 1280, 390
