"""Each site's bill and energy flows, added up from the recorded signals as they arrive."""
