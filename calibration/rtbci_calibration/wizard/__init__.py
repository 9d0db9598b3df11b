"""The steps from electrodes on to a finished session, for the browser and the terminal alike."""
