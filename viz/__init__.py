"""The browser app. It uses only the names that `import pestabm` gives."""
