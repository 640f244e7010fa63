"""Objects, classes, areas, locators and answers."""
