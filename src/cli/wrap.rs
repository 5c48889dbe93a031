//! Breaking text to fit a terminal.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// On a terminal narrower than this, long lines are the lesser evil.
const MIN_WIDTH: usize = 20;

/// Breaks at spaces, and inside a word that no line could hold.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let (width, mut lines) = (width.max(MIN_WIDTH), Vec::new());
    let (mut line, mut used) = (String::new(), 0);
    for word in text.split_inclusive(' ') {
        let needed = word.trim_end().width();
        for (place, character) in word.chars().enumerate() {
            let room = if place == 0 && needed <= width { needed } else { character.width().unwrap_or(0) };
            if character != ' ' && used + room > width {
                lines.push(std::mem::take(&mut line).trim_end().to_owned());
                used = 0;
            }
            line.push(character);
            used += character.width().unwrap_or(0);
        }
    }
    lines.push(line);
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_stay_whole_where_they_can() {
        assert_eq!(wrap("the index is lost or damaged, sadly", 20), ["the index is lost or", "damaged, sadly"]);
        assert_eq!(wrap(&format!("id {}", "日".repeat(12)), 20), [format!("id {}", "日".repeat(8)), "日".repeat(4)]);
    }
}
