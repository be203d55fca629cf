// A rig on titod's serial protocol (docs/serial-protocol.md), for an Arduino Uno.
// Sensors: A0 and A1, in volts. Actuators: PWM on pins 9 and 10, in percent.
// To fit another rig, change the constants here, readSensor and driveActuator.

#include <Arduino.h>
#include <avr/wdt.h>
#include <util/crc16.h>

const char NAME[] = "titod-uno";  // what [driver] identity is compared with
const long BAUD = 115200;

const uint8_t SENSOR_PINS[] = {A0, A1};
const uint8_t ACTUATOR_PINS[] = {9, 10};
const uint8_t SENSORS = sizeof SENSOR_PINS;
const uint8_t ACTUATORS = sizeof ACTUATOR_PINS;
const float LOWEST_OUTPUT = 0;
const float HIGHEST_OUTPUT = 100;

// These hold from power-up until the host sends those of its rig file.
float safeOutputs[ACTUATORS] = {0, 0};
unsigned long watchdogMillis = 1000;

float readSensor(uint8_t sensor) {
  const uint8_t SAMPLES = 4;
  const float REFERENCE_VOLTS = 5.0;
  analogRead(SENSOR_PINS[sensor]);  // the first conversion still holds some of the last channel
  unsigned sum = 0;
  for (uint8_t i = 0; i < SAMPLES; i++) sum += analogRead(SENSOR_PINS[sensor]);
  return sum * (REFERENCE_VOLTS / 1024 / SAMPLES);
}

void driveActuator(uint8_t actuator, float percent) {
  analogWrite(ACTUATOR_PINS[actuator], lround(percent * 255 / 100));
}

const uint8_t PROTOCOL_VERSION = 1;
const uint8_t CHECKSUM_LENGTH = 5;  // a star and four digits
const float LONGEST_WATCHDOG_MILLIS = 1e9;

char line[32 + 26 * ACTUATORS];
uint8_t lineLength = 0;  // 0 between lines
bool isSetUp = false;
bool isDriven = false;
unsigned long writtenAt = 0;

// Sends what is printed to it, and keeps the checksum.
class Answer : public Print {
 public:
  Answer(unsigned long sequence, char command) {
    print('<');
    print(sequence);
    print(' ');
    print(command);
  }

  size_t write(uint8_t byte) override {
    crc = _crc_xmodem_update(crc, byte);
    return Serial.write(byte);
  }

  template <typename T>
  void field(T value) {
    print(' ');
    print(value);
  }

  void end() {
    Serial.write('*');
    for (int8_t shift = 12; shift >= 0; shift -= 4) Serial.print((crc >> shift) & 0xF, HEX);
    Serial.write('\n');
  }

 private:
  uint16_t crc = 0xFFFF;
};

void refuse(unsigned long sequence, const char *reason) {
  Answer answer(sequence, 'E');
  answer.field(reason);
  answer.end();
}

void confirm(unsigned long sequence, char command, const char *fields) {
  Answer answer(sequence, command);
  answer.print(fields);
  answer.end();
}

void driveAll(const float *outputs) {
  for (uint8_t i = 0; i < ACTUATORS; i++) driveActuator(i, outputs[i]);
}

// Reads a space and a number, and moves `text` past them. NaN fails the range check.
bool takeNumber(char *&text, float lowest, float highest, float &value) {
  if (*text != ' ') return false;
  char *start = text;
  value = strtod(start, &text);
  return text != start && value >= lowest && value <= highest;
}

bool parseOutputs(char *text, float *outputs) {
  for (uint8_t i = 0; i < ACTUATORS; i++) {
    if (!takeNumber(text, LOWEST_OUTPUT, HIGHEST_OUTPUT, outputs[i])) return false;
  }
  return *text == '\0';
}

void onIdentify(unsigned long sequence) {
  Answer answer(sequence, 'I');
  answer.field(PROTOCOL_VERSION);
  answer.field(NAME);
  answer.field(SENSORS);
  answer.field(ACTUATORS);
  answer.end();
}

void onSetUp(unsigned long sequence, char *fields) {
  char *rest = fields;
  float limit, outputs[ACTUATORS];
  if (!takeNumber(rest, 1, LONGEST_WATCHDOG_MILLIS, limit) || !parseOutputs(rest, outputs)) {
    return refuse(sequence, "value");
  }
  watchdogMillis = limit;
  memcpy(safeOutputs, outputs, sizeof outputs);
  isSetUp = true;
  if (!isDriven) driveAll(safeOutputs);
  confirm(sequence, 'S', fields);
}

void onRead(unsigned long sequence) {
  if (!isSetUp) return refuse(sequence, "setup");
  Answer answer(sequence, 'R');
  for (uint8_t i = 0; i < SENSORS; i++) {
    answer.print(' ');
    answer.print(readSensor(i), 4);
  }
  answer.end();
}

void onWrite(unsigned long sequence, char *fields) {
  float outputs[ACTUATORS];
  if (!parseOutputs(fields, outputs)) return refuse(sequence, "value");
  driveAll(outputs);
  isDriven = true;
  writtenAt = millis();
  confirm(sequence, 'W', fields);
}

// Also cuts the checksum off the line.
bool checksumHolds() {
  if (lineLength <= CHECKSUM_LENGTH) return false;
  char *star = line + lineLength - CHECKSUM_LENGTH;
  if (*star != '*' || strspn(star + 1, "0123456789ABCDEFabcdef") != 4) return false;
  uint16_t crc = 0xFFFF;
  for (char *c = line; c < star; c++) crc = _crc_xmodem_update(crc, *c);
  *star = '\0';
  return crc == strtoul(star + 1, nullptr, 16);
}

void onLine() {
  if (!checksumHolds() || !isdigit(line[1])) return;
  char *rest;
  unsigned long sequence = strtoul(line + 1, &rest, 10);
  if (rest[0] != ' ') return;
  switch (rest[1]) {
    case 'I': return onIdentify(sequence);
    case 'S': return onSetUp(sequence, rest + 2);
    case 'R': return onRead(sequence);
    case 'W': return onWrite(sequence, rest + 2);
    default: return refuse(sequence, "command");
  }
}

void onCharacter(char character) {
  if (character == '>') {
    line[0] = character;
    lineLength = 1;
  } else if (character == '\n' || character == '\r') {
    line[lineLength] = '\0';
    onLine();
    lineLength = 0;
  } else if (lineLength == sizeof line - 1) {
    lineLength = 0;
  } else if (lineLength > 0) {
    line[lineLength++] = character;
  }
}

void setup() {
  driveAll(safeOutputs);
  Serial.begin(BAUD);
  wdt_enable(WDTO_500MS);  // if this program hangs, the chip restarts with the outputs off
}

void loop() {
  wdt_reset();
  // One character a pass, so that a flood of them cannot keep the watchdog waiting.
  if (Serial.available()) onCharacter(Serial.read());
  if (isDriven && millis() - writtenAt > watchdogMillis) {
    driveAll(safeOutputs);
    isDriven = false;
  }
}
