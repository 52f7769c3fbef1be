"""Ways to spell the folder that a command writes in."""

# As typed in the folder `here`, and where that is. `link` leads to `far/away`.
PLACES = {
    "runs/a": "here/runs/a",
    "../beside": "beside",
    "slash/": "here/slash",
    "two words": "here/two words",
    "link": "far/away",
    "link/../next": "far/next",
    "new/../back": "here/back",
}
ALL_AT_ONCE = ("../here/link/../two words/", "far/two words")
