//! The nine-byte time of an entry.

use jiff::civil::Date;
use jiff::tz::Offset;

use crate::archive::Timestamp;

pub const UNKNOWN: [u8; 9] = [0; 9];

/// `None` if it is [`UNKNOWN`], or past the year 9999.
pub fn decode([b0, b1, b2, b3, b4, b5, b6, b7, b8]: [u8; 9]) -> Option<Timestamp> {
    let year = i16::try_from(u16::from_le_bytes([b0, b1])).ok().filter(|&year| year > 0)?;
    let second = u32::from_le_bytes([b2, b3, b4, b5 >> 7]);
    let nanosecond = i32::from(b5 & 0x3f) | i32::from_le_bytes([b6, b7, b8, 0]) << 6;
    let new_year = Offset::UTC.to_timestamp(Date::new(year, 1, 1).ok()?.at(0, 0, 0, 0)).ok()?;
    Timestamp::from_nanosecond(new_year.as_nanosecond() + i128::from(second) * 1_000_000_000 + i128::from(nanosecond))
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_nanosecond_of_a_leap_year() {
        let time = decode([0xe0, 0x07, 0xff, 0x84, 0xe2, 0xbf, 0x27, 0x6b, 0xee]).unwrap();
        assert_eq!(time.to_string(), "2016-12-31T23:59:59.999999999Z");
    }

    #[test]
    fn unknown_and_absurd_times_are_none() {
        assert_eq!((decode(UNKNOWN), decode([0xff; 9])), (None, None));
    }
}
