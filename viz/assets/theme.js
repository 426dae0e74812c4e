var vuetifyThemes = { light: { primary: "#0b6b4f", error: "#b42318" } };
