"""The HTML report: which methods suit the data, what they find, and the page that says so."""
