//! Dates as people type them after `--snapshot`.

use jiff::SignedDuration;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::Timestamp;

/// The last instant of the day, hour, minute or second that `text` names: in UTC, unless it has an offset.
pub fn end_of(text: &str) -> Option<Timestamp> {
    let text = in_iso_form(text)?;
    let pieces = Pieces::parse(&text).ok().filter(|pieces| pieces.time_zone_annotation().is_none())?;
    let time = text.split_once('T').map_or("", |(_, time)| time);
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
    // A date can lie up to a day outside the range of a timestamp, so it is clamped.
    Some(end.unwrap_or(if start.year() > 0 { Timestamp::MAX } else { Timestamp::MIN }))
}

/// Turns slashes into hyphens, gives the month, the day and the hour two digits, and joins the offset to the time.
fn in_iso_form(text: &str) -> Option<String> {
    let text = text.trim().to_ascii_uppercase();
    let text = text.strip_suffix("UTC").or(text.strip_suffix("GMT")).unwrap_or(&text).trim_end();
    let (date, time) = text.split_once(['T', ' ', '_']).unwrap_or((text, ""));
    let date = match *date.split(['-', '/']).collect::<Vec<_>>() {
        [year, month, day] => format!("{year}-{month:0>2}-{day:0>2}"),
        _ => date.into(),
    };
    let time = time.replace(' ', "");
    Some(match time.bytes().take_while(u8::is_ascii_digit).count() {
        _ if time.is_empty() => date,
        // An offset without a time is for the whole day.
        0 if time.starts_with(['+', '-']) => format!("{date}T23:59:59{time}"),
        0 => return None,
        1 => format!("{date}T0{time}"),
        _ => format!("{date}T{time}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_ends_with_its_last_stated_unit() {
        for (text, end) in [
            ("2024-02-29", "2024-02-29T23:59:59"),
            ("2024-02-29T08", "2024-02-29T08:59:59"),
            ("2024-02-29 08:00", "2024-02-29T08:00:59"),
            ("2024-02-29T08:30+01:00", "2024-02-29T07:30:59"),
            ("2024-02-29t08:00:05.25z", "2024-02-29T08:00:05"),
            ("2024-02-29T23:00:00-0500", "2024-03-01T04:00:00"),
            ("2024-2-9", "2024-02-09T23:59:59"),
            ("2024/02/29 8:00", "2024-02-29T08:00:59"),
            ("2024-02-29 09:00:00 +0100", "2024-02-29T08:00:00"),
            ("2024-02-29 08:00 utc", "2024-02-29T08:00:59"),
            ("2024-02-29 UTC", "2024-02-29T23:59:59"),
            ("2024-02-29 +0100", "2024-02-29T22:59:59"),
            ("2024-02-29_080005", "2024-02-29T08:00:05"),
        ] {
            assert_eq!(end_of(text).unwrap().to_string(), format!("{end}.999999999Z"), "{text}");
        }
        assert_eq!(end_of("9999-12-31"), Some(Timestamp::MAX));
    }

    #[test]
    fn invalid_and_ambiguous_dates_are_refused() {
        for text in [
            "2023-02-29",
            "2024-02",
            "tuesday",
            "",
            "2024-02-29T08:00[Asia/Tokyo]",
            "02/03/2024",
            "2024-02-29 8:00 CET",
        ] {
            assert_eq!(end_of(text), None, "{text}");
        }
    }
}
