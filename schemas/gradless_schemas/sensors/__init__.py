"""The run file's sensor tables. A device of type T is driven by the module gradless_agent.equipment.drivers.T."""
