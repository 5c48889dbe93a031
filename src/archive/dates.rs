//! Dates as people type them after `--snapshot`, and times as they are shown.

use jiff::fmt::temporal::Pieces;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use crate::diagnostics::{Error, Result};

/// How times are shown: in UTC to programs, and in local time to people.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TimeStyle {
    #[default]
    Utc,
    Local,
}

impl TimeStyle {
    pub fn local_if(is_terminal: bool) -> Self {
        if is_terminal { Self::Local } else { Self::Utc }
    }

    /// A time to the second, in a form that `--snapshot` takes.
    pub fn show(self, time: Timestamp) -> String {
        match self {
            Self::Local if let Ok(zone) = local_zone() => zone.to_datetime(time).strftime("%F %T").to_string(),
            _ => format!("{time:.0}"),
        }
    }
}

/// The system's time zone. One that has none set runs on UTC.
pub fn local_zone() -> Result<TimeZone> {
    match TimeZone::try_system() {
        Ok(zone) => Ok(zone),
        Err(_) if cfg!(unix) && std::env::var_os("TZ").is_none() => Ok(TimeZone::UTC),
        Err(_) => Err(Error::usage("the local time zone is unknown, so a date needs its offset")
            .hint("end the date in UTC or in an offset such as +01:00, or check TZ")),
    }
}

/// The last instant of the day, hour, minute or second that `text` names. `None` if it is no date. Without an offset,
/// `Z` or `UTC`, it is in the `local` zone.
pub fn end_of(text: &str, local: impl FnOnce() -> Result<TimeZone>) -> Result<Option<Timestamp>> {
    let text = text.trim().to_ascii_uppercase();
    let in_utc = ["UTC", "GMT", "Z"].into_iter().find_map(|ending| text.strip_suffix(ending));
    let Some(text) = in_iso_form(in_utc.unwrap_or(&text).trim_end()) else { return Ok(None) };
    let Some(pieces) = Pieces::parse(&text).ok().filter(|pieces| pieces.time_zone_annotation().is_none()) else {
        return Ok(None);
    };
    let zone = match pieces.to_numeric_offset() {
        Some(offset) => offset.to_time_zone(),
        None if in_utc.is_some() => TimeZone::UTC,
        None => local()?,
    };
    let time = text.split_once('T').map_or("", |(_, time)| time);
    let digits = time.bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b':').filter(u8::is_ascii_digit);
    let length = match digits.count() {
        0 => SignedDuration::from_hours(24),
        2 => SignedDuration::from_hours(1),
        4 => SignedDuration::from_mins(1),
        _ => SignedDuration::from_secs(1),
    };
    let start = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    // The length is added by the clock, since a day on which that changes has 23 or 25 hours.
    let next = start.with().subsec_nanosecond(0).build().and_then(|start| start.checked_add(length));
    let end = next.and_then(|next| zone.to_timestamp(next)?.checked_sub(SignedDuration::from_nanos(1)));
    // A date can lie up to a day outside the range of a timestamp, so it is clamped.
    Ok(Some(end.unwrap_or(if start.year() > 0 { Timestamp::MAX } else { Timestamp::MIN })))
}

/// Turns slashes into hyphens, gives the month, the day and the hour two digits, and joins the offset to the time.
fn in_iso_form(text: &str) -> Option<String> {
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

    fn end_of(text: &str) -> Option<Timestamp> {
        super::end_of(text, || Ok(TimeZone::UTC)).unwrap()
    }

    #[test]
    fn a_date_without_an_offset_is_local_also_when_the_clocks_change() {
        let sydney = TimeZone::posix("AEST-10AEDT,M10.1.0,M4.1.0/3").unwrap();
        for (text, end) in [
            ("2024-03-05", "2024-03-05T12:59:59"),
            ("2024-04-07", "2024-04-07T13:59:59"),
            ("2024-10-06", "2024-10-06T12:59:59"),
            ("2024-10-06 01:59", "2024-10-05T15:59:59"),
            ("2024-03-05Z", "2024-03-05T23:59:59"),
            ("2024-03-05 8:00 UTC", "2024-03-05T08:00:59"),
            ("2024-03-05 8:00 +01:00", "2024-03-05T07:00:59"),
        ] {
            let found = super::end_of(text, || Ok(sydney.clone())).unwrap().unwrap();
            assert_eq!(found.to_string(), format!("{end}.999999999Z"), "{text}");
        }
    }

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
