//! What the names in `db` tell: `2015/04-01T12:45`.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::settings::Settings;
use crate::archive::Snapshot;
use crate::tree::Node;
use crate::tree::drives::without_duplicate_mark;

pub fn year_in(name: &[u8]) -> Option<i16> {
    std::str::from_utf8(without_duplicate_mark(name)).ok().filter(|name| name.len() == 4)?.parse().ok()
}

/// The name with a percent-encoded colon decoded, so that its digits are not taken for the time's.
fn spelled(name: &[u8]) -> String {
    String::from_utf8_lossy(name).replace("%3A", ":").replace("%3a", ":")
}

/// The time in a file's name, whatever a copy has done to the colon or added at the end.
pub fn time_of(file: &Node) -> Option<Timestamp> {
    time_in(year_in(file.parent()?.name())?, file.name())
}

fn time_in(year: i16, name: &[u8]) -> Option<Timestamp> {
    let digits: Vec<_> = spelled(name).bytes().filter(u8::is_ascii_digit).map(|digit| (digit - b'0') as i8).collect();
    let pairs: Vec<_> = digits.as_chunks().0.iter().map(|[tens, ones]| tens * 10 + ones).collect();
    let [month, day, hour, minute, ..] = *pairs else { return None };
    Offset::UTC.to_timestamp(DateTime::new(year, month, day, hour, minute, 0, 0).ok()?).ok()
}

/// Whether the name has an extension that a copy or a download in progress may have, such as `.part`.
pub fn is_part_copy(name: &[u8]) -> bool {
    name.contains(&b'.') && ![&b".bak"[..], b".orig", b".old"].iter().any(|whole| name.ends_with(whole))
}

/// Whether the name is longer than ebakup's own, as that of a copy is.
pub fn is_lengthened(name: &[u8]) -> bool {
    spelled(name).chars().count() > "04-01T12:45".len()
}

/// Whether the name is `NAME.new`, or a copy of that.
pub fn is_unfinished(name: &[u8]) -> bool {
    let mut extensions = name.split(|&byte| byte == b'.').skip(1);
    extensions.any(|extension| extension.split(|byte| !byte.is_ascii_alphabetic()).next() == Some(b"new"))
}

/// Dates a snapshot by its settings, else by its name. The id is empty if neither tells.
pub fn identify(file: Option<&Node>, settings: &Settings) -> Snapshot {
    let start = settings.time("start").or_else(|| time_of(file?));
    let spell = |form: &str| start.map(|start| start.strftime(form).to_string());
    Snapshot {
        id: spell("%Y/%m-%dT%H:%M").unwrap_or_default(),
        alias: spell("%Y-%m-%dT%H:%M"),
        start,
        end: settings.time("end"),
        is_unfinished: file.is_some_and(|file| is_unfinished(file.name())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_dates_a_snapshot_whatever_became_of_its_colon() {
        for name in ["04-01T12:45", "04-01T12_45", "04-01T1245", "04-01T12\u{f022}45", "04-01T12%3A45"] {
            assert_eq!(time_in(2015, name.as_bytes()).unwrap().to_string(), "2015-04-01T12:45:00Z");
            assert!(!is_lengthened(name.as_bytes()) && is_lengthened(format!("{name} (1)").as_bytes()));
        }
        assert_eq!(time_in(2015, b"Thumbs.db"), None);
    }

    #[test]
    fn copies_of_an_unfinished_snapshot_are_unfinished() {
        let names = ["x.new", "x.new (1)", "x.new.part", ".x.new.Ab3dE9", "x", "new", "x.newer"];
        assert_eq!(names.map(|name| is_unfinished(name.as_bytes())), [true, true, true, true, false, false, false]);
    }
}
