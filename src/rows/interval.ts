/**
 * Reads the intervals that mean the same to every PostgreSQL under every IntervalStyle: `P1Y2M3DT4H5M6.7S`,
 * `1 year 2 mons 3 days 04:05:06.7`, `90 minutes`, and a number of seconds.
 */

const [SPACE, PLUS, MINUS, POINT, ZERO, COLON] = [0x20, 0x2b, 0x2d, 0x2e, 0x30, 0x3a];
const [UPPER_P, UPPER_T, LOWER_S] = [0x50, 0x54, 0x73];

/** Within these, no server overflows or rounds while it reads one field. */
const MOST_DIGITS = 8;
const MICROS_PER_TENTH = 100_000;

/** Fields come in this order, and each once. */
const [YEAR, MONTH, WEEK, DAY, HOUR, MINUTE, SECOND, MICROSECOND] = [0, 1, 2, 3, 4, 5, 6, 7];
const NO_UNIT = -1;
/** Of each unit, in months, days or microseconds. */
const WORTH = [12, 1, 7, 1, 3_600_000_000, 60_000_000, 1_000_000, 1];
const DESIGNATORS = Buffer.from("YMWDHMS");
const WORDS = Object.entries({
  day: DAY,
  hour: HOUR,
  minute: MINUTE,
  second: SECOND,
  mon: MONTH,
  month: MONTH,
  year: YEAR,
  week: WEEK,
  min: MINUTE,
  sec: SECOND,
  microsecond: MICROSECOND,
}).map(([word, unit]) => ({ word: Buffer.from(word), unit }));

/** The fields that a type such as `interval hour` keeps lie in the upper half of its modifier. */
const ALL_FIELDS = 0x7fff;

/** One object is read into again and again, so that no message needs its own. */
export class Interval {
  months = 0;
  days = 0;
  micros = 0;
  private bytes: Buffer = Buffer.alloc(0);
  private at = 0;
  private end = 0;
  private lastUnit = NO_UNIT;
  /** The parts of the number that was read last. */
  private sign = 1;
  private whole = 0;
  private fractionMicros: number | undefined;

  /** False for any other text, which PostgreSQL may well understand. */
  read(bytes: Buffer, start: number, end: number, modifier: number): boolean {
    this.months = this.days = this.micros = 0;
    this.bytes = bytes;
    this.at = start;
    this.end = end;
    this.lastUnit = NO_UNIT;
    const keepsAllFields = ((modifier >> 16) & ALL_FIELDS) === ALL_FIELDS;
    return this.skip(UPPER_P) ? this.readIso() : this.readWords(keepsAllFields);
  }

  private readIso(): boolean {
    let firstUnit = YEAR;
    do {
      if (firstUnit === YEAR && this.skip(UPPER_T)) firstUnit = HOUR;
      if (!this.readNumber() || this.at === this.end) return false;
      const letter = this.bytes[this.at++];
      let unit = firstUnit;
      while (unit <= SECOND && DESIGNATORS[unit] !== letter) unit++;
      if (unit > (firstUnit === YEAR ? DAY : SECOND) || !this.add(unit)) return false;
    } while (this.at < this.end);
    return true;
  }

  private readWords(keepsAllFields: boolean): boolean {
    // Under sql_standard, a leading minus may reach the fields that have no sign of their own.
    const needsSigns = this.bytes[this.at] === MINUS;
    do {
      const hasPlus = this.skip(PLUS);
      if (!this.readNumber() || (this.sign < 0 ? hasPlus : needsSigns && !hasPlus)) return false;
      if (this.at === this.end) return keepsAllFields && this.lastUnit === NO_UNIT && this.add(SECOND);
      if (this.skip(COLON)) return this.readClock();
      if (!this.skip(SPACE) || !this.add(this.readUnit())) return false;
    } while (this.skip(SPACE));
    return this.at === this.end;
  }

  /** Goes on after the hours and their colon. */
  private readClock(): boolean {
    const { sign } = this;
    return (
      this.add(HOUR) &&
      this.readSixtieths(sign, MINUTE) &&
      this.skip(COLON) &&
      this.readSixtieths(sign, SECOND) &&
      this.at === this.end
    );
  }

  private readSixtieths(sign: number, unit: number): boolean {
    if (!this.readNumber() || this.sign < 0 || this.whole > 59) return false;
    this.sign = sign;
    return this.add(unit);
  }

  private readUnit(): number {
    const { bytes, at: start } = this;
    while (this.at < this.end && bytes[this.at] !== SPACE) this.at++;
    const length = this.at - start - (bytes[this.at - 1] === LOWER_S ? 1 : 0);
    for (const { word, unit } of WORDS) {
      if (word.length !== length) continue;
      let same = 0;
      while (same < length && word[same] === bytes[start + same]) same++;
      if (same === length) return unit;
    }
    return NO_UNIT;
  }

  private readNumber(): boolean {
    this.sign = this.skip(MINUS) ? -1 : 1;
    const first = this.at;
    for (this.whole = 0; this.isAtDigit; this.at++)
      this.whole = this.whole * 10 + this.bytes[this.at]! - ZERO;
    if (this.at === first || this.at - first > MOST_DIGITS) return false;
    this.fractionMicros = undefined;
    if (!this.skip(POINT)) return true;
    let micros = 0;
    let worth = MICROS_PER_TENTH;
    for (; this.isAtDigit; this.at++, worth = (worth / 10) | 0) {
      if (worth === 0) return false;
      micros += (this.bytes[this.at]! - ZERO) * worth;
    }
    this.fractionMicros = micros;
    return worth < MICROS_PER_TENTH;
  }

  /** Adds the number that was read last. Only seconds may have a fraction, and nothing follows that. */
  private add(unit: number): boolean {
    const { fractionMicros } = this;
    if (unit <= this.lastUnit || (fractionMicros !== undefined && unit !== SECOND)) return false;
    this.lastUnit = fractionMicros === undefined ? unit : MICROSECOND;
    const amount = this.sign * (this.whole * WORTH[unit]! + (fractionMicros ?? 0));
    if (unit <= MONTH) this.months += amount;
    else if (unit <= DAY) this.days += amount;
    else this.micros += amount;
    return Number.isSafeInteger(amount) && Number.isSafeInteger(this.micros);
  }

  private get isAtDigit(): boolean {
    return this.at < this.end && this.bytes[this.at]! >= ZERO && this.bytes[this.at]! <= ZERO + 9;
  }

  private skip(byte: number): boolean {
    if (this.at === this.end || this.bytes[this.at] !== byte) return false;
    this.at++;
    return true;
  }
}
