// An AD8232 sampled at a steady 250 Hz, for: ecgstream attach PORT --board text --fs 250

const int ECG_PIN = A0;
const int LEAD_OFF_PLUS_PIN = 10;
const int LEAD_OFF_MINUS_PIN = 11;
const unsigned long PERIOD_US = 4000;

unsigned long lastSampleUs;

void setup() {
  Serial.begin(115200);  // at 9600, a line takes longer than a period
  pinMode(LEAD_OFF_PLUS_PIN, INPUT);
  pinMode(LEAD_OFF_MINUS_PIN, INPUT);
  lastSampleUs = micros();
}

void loop() {
  // Unsigned subtraction stays right when the timer wraps.
  if (micros() - lastSampleUs < PERIOD_US) return;
  // Stepping from the last deadline, not from now, keeps delays from adding up.
  lastSampleUs += PERIOD_US;

  if (digitalRead(LEAD_OFF_PLUS_PIN) || digitalRead(LEAD_OFF_MINUS_PIN)) {
    Serial.println('!');
  } else {
    Serial.println(analogRead(ECG_PIN));
  }
}
