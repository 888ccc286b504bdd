"""What people see: the live central station, fed from MQTT alone, and the report."""
