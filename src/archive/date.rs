//! A day, a minute or a second, as people name it.

use jiff::SignedDuration;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::Timestamp;

/// The last instant of the day, hour, minute or second that `text` names: in UTC, unless it has an offset.
pub fn end_of(text: &str) -> Option<Timestamp> {
    let pieces = Pieces::parse(text).ok().filter(|pieces| pieces.time_zone_annotation().is_none())?;
    let time = text.split_once(['T', 't', ' ']).map_or("", |(_, time)| time);
    let digits = time.bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b':').filter(u8::is_ascii_digit);
    let length = match digits.count() {
        0 => SignedDuration::from_hours(24),
        2 => SignedDuration::from_hours(1),
        4 => SignedDuration::from_mins(1),
        _ => SignedDuration::from_secs(1),
    };
    let start =
        pieces.date().to_datetime(pieces.time().unwrap_or_default()).with().subsec_nanosecond(0).build().ok()?;
    let end = pieces.to_numeric_offset().unwrap_or(Offset::UTC).to_timestamp(start);
    let end = end.and_then(|start| start.checked_add(length - SignedDuration::from_nanos(1)));
    // The calendar goes on for a day beyond each end of the clock.
    Some(end.unwrap_or(if start.year() > 0 { Timestamp::MAX } else { Timestamp::MIN }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_lasts_as_long_as_its_last_part() {
        for (text, end) in [
            ("2024-02-29", "2024-02-29T23:59:59"),
            ("2024-02-29T08", "2024-02-29T08:59:59"),
            ("2024-02-29 08:00", "2024-02-29T08:00:59"),
            ("2024-02-29T08:30+01:00", "2024-02-29T07:30:59"),
            ("2024-02-29t08:00:05.25z", "2024-02-29T08:00:05"),
            ("2024-02-29T23:00:00-0500", "2024-03-01T04:00:00"),
        ] {
            assert_eq!(end_of(text).unwrap().to_string(), format!("{end}.999999999Z"), "{text}");
        }
        assert_eq!(end_of("9999-12-31"), Some(Timestamp::MAX));
    }

    #[test]
    fn what_names_no_one_time_is_no_date() {
        assert_eq!(["2023-02-29", "2024-02", "tuesday", "", "2024-02-29T08:00[Asia/Tokyo]"].map(end_of), [None; 5]);
    }
}
