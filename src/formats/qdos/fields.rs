//! A database's columns, and the twenty bytes that describe one.

use super::record::Shape;
use crate::formats::table::Field;
use crate::source::{Cursor, ql_charset};

pub const ELEMENT_BYTES: usize = 20;
pub const MAX_FIELDS: usize = 255;
pub const MAX_NAME: usize = 13;

impl Field {
    /// Stands in for the lost field at `place`, counted from 0.
    pub(super) fn unnamed(place: usize, is_text: bool) -> Self {
        let name = format!("field{}{}", place + 1, if is_text { "$" } else { "" }).into_bytes();
        Self { name, is_text, sort_rank: 0, descending: false }
    }

    /// Parses an element. `None` unless every part of it makes sense, which is also how elements are found among other
    /// bytes.
    #[inline]
    pub(super) fn parse(element: &[u8]) -> Option<Self> {
        let mut cursor = Cursor::new(element.get(..ELEMENT_BYTES)?);
        let padded = cursor.take(MAX_NAME)?;
        let [length @ 1..=13, kind @ 0..=1, sort_rank @ 0..=4, descending @ 0..=1] = cursor.array()? else {
            return None;
        };
        let (name, padding) = padded.split_at_checked(length.into())?;
        let is_sound = name.iter().all(|&byte| byte >= b' ')
            && !name.starts_with(b" ")
            && name.ends_with(b"$") == (kind == 1)
            && padding.iter().all(|&byte| byte == b' ');
        is_sound.then(|| Self { name: name.to_vec(), is_text: kind == 1, sort_rank, descending: descending == 1 })
    }

    /// The element of this field in an unsorted database. `None` if the name is too long.
    pub(super) fn to_element(&self) -> Option<Vec<u8>> {
        let padding = vec![b' '; MAX_NAME.checked_sub(self.name.len())?];
        Some([&self.name[..], &padding, &[self.name.len() as u8, self.is_text.into(), 0, 0, 0, 1, 2]].concat())
    }

    pub(super) fn title(&self) -> String {
        ql_charset::decode(&self.name)
    }
}

impl Shape {
    pub fn of<'a>(fields: impl IntoIterator<Item = &'a Field>) -> Self {
        let mut shape = Self::default();
        for field in fields {
            shape.texts += usize::from(field.is_text);
            shape.numbers += usize::from(!field.is_text);
        }
        shape
    }
}

/// Reads a list such as `name$,qty`, in which the text fields end in `$`. People copy it from an export's first line or from
/// a spreadsheet, so it may have quotes, and `;` between the names.
pub fn parse_field_list(list: &str) -> Result<Vec<Field>, String> {
    const SEPARATORS: [char; 2] = [',', ';'];
    let is_padding = |letter: char| letter.is_whitespace() || "\"'‘’“”".contains(letter);
    let field = |name: &str| match ql_charset::encode(name.trim_matches(is_padding)) {
        Some(name) if name.is_empty() => Err("a field has no name".to_owned()),
        Some(name) => Ok(Field { is_text: name.ends_with(b"$"), name, sort_rank: 0, descending: false }),
        None => Err(format!("the QL has no such characters as are in {name:?}")),
    };
    let list = list.trim_matches(is_padding);
    let fields =
        list.strip_suffix(SEPARATORS).unwrap_or(list).split(SEPARATORS).map(field).collect::<Result<Vec<_>, _>>()?;
    if fields.len() > MAX_FIELDS { Err(format!("a database has at most {MAX_FIELDS} fields")) } else { Ok(fields) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_element_reads_back_and_a_damaged_one_does_not() {
        let fields = parse_field_list("town$, qty").unwrap();
        assert_eq!(Shape::of(&fields), Shape { numbers: 1, texts: 1 });
        let mut element = fields[0].to_element().unwrap();
        assert_eq!(element, b"town$        \x05\x01\0\0\0\x01\x02");
        assert_eq!(Field::parse(&element).as_ref(), Some(&fields[0]));
        element[14] = 0;
        assert_eq!(Field::parse(&element), None);
    }

    #[test]
    fn a_list_is_read_as_people_type_it() {
        for list in ["town$;qty", "\"town$\", \"qty\"\r\n", "'town$,qty'", "“town$”; ‘qty’;"] {
            assert_eq!(parse_field_list(list), parse_field_list("town$,qty"), "{list}");
        }
        assert!(parse_field_list("town$,,qty").is_err() && parse_field_list("\"\"").is_err());
    }
}
