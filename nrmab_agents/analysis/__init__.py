"""From a programme's records to its weekly list. Data flows one way: `records`, `estimate`, `plan`, `report`."""
