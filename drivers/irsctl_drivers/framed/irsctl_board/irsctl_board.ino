// Firmware for a home-made reflecting surface, for irsctl's `framed` driver (protocol version 1).
//
// As it stands, it drives a chain of 74HC595 shift registers from an Uno or a Nano. Set the
// constants below. For DACs or other wiring, rewrite setUpElements() and writeElements().
// MIT licence, like the rest of irsctl.

#include <Arduino.h>

// ---- Your board ---------------------------------------------------------------------------------

const uint16_t ROWS = 16;
const uint16_t COLUMNS = 16;
const uint8_t BITS = 2;                  // for each element: 1 to 8
const uint32_t PITCH_ACROSS_UM = 27000;  // from one element's centre to the next
const uint32_t PITCH_DOWN_UM = 27000;
const uint16_t SETTLE_US = 100;          // from the latch until the bias lines are steady
const uint32_t BAUD = 115200;

const uint8_t DATA_PIN = 11;   // SER of the first register
const uint8_t CLOCK_PIN = 13;  // SRCLK of all
const uint8_t LATCH_PIN = 10;  // RCLK of all

const size_t PATTERN_BYTES = ((uint32_t)ROWS * COLUMNS * BITS + 7) / 8;

// BITS bits an element, most significant first, row by row from the top left seen from the front.
uint8_t pattern[PATTERN_BYTES];

// The state of one element, counted from 0: what a DAC's look-up table needs.
uint8_t stateOf(uint16_t element) {
  uint8_t state = 0;
  uint32_t position = (uint32_t)element * BITS;
  for (uint8_t i = 0; i < BITS; i++, position++) {
    state = state << 1 | bitRead(pattern[position / 8], 7 - position % 8);
  }
  return state;
}

void setUpElements() {
  pinMode(DATA_PIN, OUTPUT);
  pinMode(CLOCK_PIN, OUTPUT);
  pinMode(LATCH_PIN, OUTPUT);
}

// The first element's bits go first, so they end at the far end of the chain.
void writeElements() {
  digitalWrite(LATCH_PIN, LOW);
  for (uint32_t element = 0; element < (uint32_t)ROWS * COLUMNS; element++) {
    const uint8_t state = stateOf(element);
    for (int8_t i = BITS - 1; i >= 0; i--) {
      digitalWrite(DATA_PIN, bitRead(state, i));
      digitalWrite(CLOCK_PIN, HIGH);
      digitalWrite(CLOCK_PIN, LOW);
    }
  }
  digitalWrite(LATCH_PIN, HIGH);
  delay(SETTLE_US / 1000);
  delayMicroseconds(SETTLE_US % 1000);
}

// ---- The protocol: nothing below needs changing -------------------------------------------------

const uint8_t PROTOCOL_VERSION = 1;
const uint8_t FRAME_END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD;
const uint8_t DESCRIBE = 0x01, APPLY = 0x02, READ = 0x03;
const uint8_t REPLY = 0x80, STARTED = 0x80, REFUSED = 0xFF;
const uint8_t DAMAGED = 1, OTHER_VERSION = 2, UNKNOWN_COMMAND = 3, WRONG_LENGTH = 4;
const uint8_t HEADER_BYTES = 4, CHECKSUM_BYTES = 2;

static_assert(BITS >= 1 && BITS <= 8, "BITS must be 1 to 8");
#if defined(RAMEND) && defined(RAMSTART)
static_assert(2UL * PATTERN_BYTES + 400 <= RAMEND - RAMSTART, "too little RAM for this pattern");
#endif

// A request is held here until its checksum is known, so a damaged one never reaches the elements.
uint8_t request[HEADER_BYTES + PATTERN_BYTES];
uint32_t received = 0;
uint16_t receivedChecksum = 0xFFFF;
uint16_t sentChecksum;
bool escaped = false;

uint16_t addToChecksum(uint16_t checksum, uint8_t value) {
  checksum ^= (uint16_t)value << 8;
  for (uint8_t i = 0; i < 8; i++) {
    checksum = checksum & 0x8000 ? checksum << 1 ^ 0x1021 : checksum << 1;
  }
  return checksum;
}

void sendNumber(uint32_t number, uint8_t bytes) {
  while (bytes--) {
    uint8_t value = number >> 8 * bytes;
    sentChecksum = addToChecksum(sentChecksum, value);
    if (value == FRAME_END || value == ESCAPE) {
      Serial.write(ESCAPE);
      value = value == FRAME_END ? ESCAPED_END : ESCAPED_ESCAPE;
    }
    Serial.write(value);
  }
}

void beginFrame(uint16_t sequence, uint8_t kind) {
  Serial.write(FRAME_END);
  sentChecksum = 0xFFFF;
  sendNumber(PROTOCOL_VERSION, 1);
  sendNumber(sequence, 2);
  sendNumber(kind, 1);
}

void endFrame() {
  sendNumber(sentChecksum, CHECKSUM_BYTES);
  Serial.write(FRAME_END);
}

void refuse(uint16_t sequence, uint8_t reason) {
  beginFrame(sequence, REFUSED);
  sendNumber(reason, 1);
  endFrame();
}

void answer() {
  if (received < HEADER_BYTES + CHECKSUM_BYTES || receivedChecksum != 0) return refuse(0, DAMAGED);
  const uint16_t sequence = (uint16_t)request[1] << 8 | request[2];
  const uint8_t kind = request[3];
  const uint32_t payloadBytes = received - HEADER_BYTES - CHECKSUM_BYTES;
  if (request[0] != PROTOCOL_VERSION) return refuse(sequence, OTHER_VERSION);
  if (kind != DESCRIBE && kind != APPLY && kind != READ) return refuse(sequence, UNKNOWN_COMMAND);
  if (payloadBytes != (kind == APPLY ? PATTERN_BYTES : 0)) return refuse(sequence, WRONG_LENGTH);

  if (kind == APPLY) {
    memcpy(pattern, request + HEADER_BYTES, PATTERN_BYTES);
    writeElements();
  }
  beginFrame(sequence, kind | REPLY);
  if (kind == DESCRIBE) {
    sendNumber(ROWS, 2);
    sendNumber(COLUMNS, 2);
    sendNumber(BITS, 1);
    sendNumber(PITCH_ACROSS_UM, 4);
    sendNumber(PITCH_DOWN_UM, 4);
  } else if (kind == READ) {
    for (size_t i = 0; i < PATTERN_BYTES; i++) sendNumber(pattern[i], 1);
  }
  endFrame();
}

void take(uint8_t value) {
  if (value == FRAME_END) {
    if (received > 0) answer();
    received = 0;
    receivedChecksum = 0xFFFF;
    escaped = false;
  } else if (value == ESCAPE && !escaped) {
    escaped = true;
  } else {
    if (escaped && value == ESCAPED_END) value = FRAME_END;
    if (escaped && value == ESCAPED_ESCAPE) value = ESCAPE;
    escaped = false;
    receivedChecksum = addToChecksum(receivedChecksum, value);
    if (received < sizeof request) request[received] = value;
    received++;
  }
}

void setup() {
  setUpElements();
  writeElements();
  Serial.begin(BAUD);
  beginFrame(0, STARTED);
  endFrame();
}

void loop() {
  while (Serial.available() > 0) take(Serial.read());
}
