"""Tables, figures and `report.html`."""
