import { putDigits, putPadded } from './digits.js';

const BASE = 2 ** 16;
const MAX_LIMBS = 20;

/** A reusable unsigned integer of up to 96 digits, for values past 2^53 on paths where a BigInt for each is too slow. */
export class WideInteger {
  /** Least significant first, 16 bits each, so that a limb times 10^9 is exact in a double. */
  private readonly limbs = new Float64Array(MAX_LIMBS);
  private count = 0;
  private readonly groups = new Int32Array(12);

  clear(): void {
    this.count = 0;
  }

  /** Both numbers are at most 2^32. */
  multiplyAdd(factor: number, addend: number): void {
    let carry = addend;
    let index = 0;
    for (; index < this.count || (carry > 0 && index < MAX_LIMBS); index++) {
      const sum = (index < this.count ? this.limbs[index] * factor : 0) + carry;
      carry = Math.floor(sum / BASE);
      this.limbs[index] = sum - carry * BASE;
    }
    this.count = index;
  }

  /** Writes big-endian two's complement, with a spare byte for the sign, and returns where it stopped. */
  putSigned(out: DataView, at: number, isNegative: boolean): number {
    let carry = 1;
    for (let index = 0; index < this.count; index++) {
      const limb = isNegative ? (~this.limbs[index] & 0xffff) + carry : this.limbs[index];
      out.setUint16(at + 2 * (this.count - index) - 1, limb);
      carry = limb >> 16;
    }
    out.setUint8(at, isNegative && this.count > 0 ? 0xff : 0);
    return at + 1 + 2 * this.count;
  }

  /** Writes decimal digits and returns where it stopped. It uses the number up. */
  putDecimal(out: DataView, at: number): number {
    let groupCount = 0;
    do this.groups[groupCount++] = this.divide(1e9);
    while (this.count > 0);
    at = putDigits(out, at, this.groups[--groupCount]);
    while (groupCount > 0) at = putPadded(out, at, this.groups[--groupCount], 9);
    return at;
  }

  private divide(divisor: number): number {
    let remainder = 0;
    for (let index = this.count - 1; index >= 0; index--) {
      const dividend = remainder * BASE + this.limbs[index];
      this.limbs[index] = Math.floor(dividend / divisor);
      remainder = dividend - this.limbs[index] * divisor;
    }
    while (this.count > 0 && this.limbs[this.count - 1] === 0) this.count--;
    return remainder;
  }
}
