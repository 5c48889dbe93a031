//! Archive's eight-byte numbers: a sign, an 8-bit exponent and a 55-bit fraction.

use std::io::Write;

pub const NUMBER_BYTES: usize = 8;
pub const FRACTION_BITS: u32 = 55;
/// The exponent of the numbers from 1 up to 2.
pub const EXPONENT_OF_ONE: i32 = 129;
/// More digits would show only the noise of Archive's arithmetic.
const DIGITS: usize = 15;
const EXACT_BELOW: u64 = 10_000_000_000_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Number(pub u64);

/// How a number is spelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notation {
    /// C's `%.15g` with a bare exponent: `1.5e-7`.
    Short,
    /// What Archive imports: plain from 1e-15 to 1e16, else `1.E+20`.
    Export,
}

impl Number {
    #[inline]
    pub fn exponent(self) -> u8 {
        (self.0 >> FRACTION_BITS) as u8
    }

    #[inline]
    pub fn is_negative(self) -> bool {
        self.0 >> 63 == 1 && self.exponent() != 0
    }

    #[inline]
    fn mantissa(self) -> u64 {
        1 << FRACTION_BITS | self.0 & ((1 << FRACTION_BITS) - 1)
    }

    #[inline]
    pub fn magnitude(self) -> f64 {
        if self.exponent() == 0 {
            return 0.0;
        }
        // 2^(exponent - 184), built from its bits: the exponents of an f64 reach much further.
        let scale = f64::from_bits((1023 + u64::from(self.exponent()) - 184) << 52);
        self.mantissa() as f64 * scale
    }

    /// The magnitude, if it is a whole number below 10^16. An f64 would round the largest of these.
    #[inline]
    pub fn whole(self) -> Option<u64> {
        if self.exponent() == 0 {
            return Some(0);
        }
        let fraction_bits = u32::try_from(FRACTION_BITS as i32 + EXPONENT_OF_ONE - i32::from(self.exponent())).ok()?;
        (self.mantissa().trailing_zeros() >= fraction_bits)
            .then(|| self.mantissa() >> fraction_bits)
            .filter(|&whole| whole < EXACT_BELOW)
    }

    /// The first fifteen digits, and the power of ten of the first.
    fn digits(self) -> (u64, i32) {
        let magnitude = self.magnitude();
        // Most fractions are amounts of a few places, which need no general conversion.
        let scaled = (magnitude * 1e4 + 0.5) as u64;
        if (1..10_000_000_000_000).contains(&scaled)
            && (scaled as f64 / 1e4 - magnitude).abs() <= magnitude * f64::EPSILON
        {
            return (scaled, scaled.ilog10() as i32 - 4);
        }
        let text = format!("{magnitude:.*e}", DIGITS - 1);
        let (digits, power) = text.split_once('e').unwrap_or_default();
        (digits.replace('.', "").parse().unwrap_or(0), power.parse().unwrap_or(0))
    }

    pub fn write(self, notation: Notation, out: &mut Vec<u8>) {
        out.extend(self.is_negative().then_some(b'-'));
        let mut buffer = itoa::Buffer::new();
        if let Some(whole) = self.whole() {
            return out.extend_from_slice(buffer.format(whole).as_bytes());
        }
        let (digits, power) = self.digits();
        let digits = buffer.format(digits).trim_end_matches('0').as_bytes();
        let is_plain = match notation {
            Notation::Short => (-4..DIGITS as i32).contains(&power),
            Notation::Export => (-15..16).contains(&power) || (power, digits) == (16, b"1"),
        };
        let before_point = if is_plain { power + 1 } else { 1 };
        let (whole, fraction) = digits.split_at(digits.len().min(before_point.max(0) as usize));
        out.extend_from_slice(whole);
        out.resize(out.len() + before_point.max(1) as usize - whole.len(), b'0');
        if !fraction.is_empty() || !is_plain && notation == Notation::Export {
            out.push(b'.');
            out.resize(out.len() + (-before_point).max(0) as usize, b'0');
            out.extend_from_slice(fraction);
        }
        // Writing to a `Vec` cannot fail.
        let _ = match notation {
            _ if is_plain => Ok(()),
            Notation::Short => write!(out, "e{power}"),
            Notation::Export => write!(out, "E{power:+}"),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(value: f64) -> Number {
        let bits = value.to_bits();
        Number(bits & 1 << 63 | ((bits >> 52 & 0x7ff) + 129 - 1023) << 55 | (bits & ((1 << 52) - 1)) << 3)
    }

    fn spelled(number: Number, notation: Notation) -> String {
        let mut out = Vec::new();
        number.write(notation, &mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn known_bytes() {
        let known =
            [(0x4080 << 48, "1"), (0xc120 << 48, "-2.5"), (0x3ecc_cccc_cccc_cccd, "0.1"), (0x8000 << 48 | 7, "0")];
        for (bits, text) in known {
            assert_eq!(spelled(Number(bits), Notation::Short), text);
        }
    }

    #[test]
    fn whole_numbers_are_exact_past_the_reach_of_f64() {
        let odd = 9_007_199_254_740_993_u64;
        assert_eq!(spelled(Number((181 << 55) + (odd << 2)), Notation::Short), odd.to_string());
    }

    #[test]
    fn both_notations() {
        for (value, short, export) in [
            (2.0 / 3.0, "0.666666666666667", "0.666666666666667"),
            (0.1 + 0.2, "0.3", "0.3"),
            (99.999_999_999_999_99, "100", "100"),
            (0.0001, "0.0001", "0.0001"),
            (1.5e-7, "1.5e-7", "0.00000015"),
            (1e-15, "1e-15", "0.000000000000001"),
            (-1.5e-20, "-1.5e-20", "-1.5E-20"),
            (1e15 + 0.5, "1e15", "1000000000000000"),
            (1e16, "1e16", "10000000000000000"),
            (1e20, "1e20", "1.E+20"),
        ] {
            assert_eq!(
                [Notation::Short, Notation::Export].map(|notation| spelled(number(value), notation)),
                [short, export]
            );
        }
    }

    #[test]
    fn the_shortcut_agrees_with_general_rounding() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let amount = number((random.u64(1..1 << 50) >> random.u32(0..45) | 1) as f64 / 1e4);
            let near = Number(amount.0 + random.u64(0..48) - 24);
            let expected: f64 = format!("{:.14e}", near.magnitude()).parse().unwrap();
            assert_eq!(spelled(near, Notation::Short).parse::<f64>().unwrap(), expected);
        }
    }
}
