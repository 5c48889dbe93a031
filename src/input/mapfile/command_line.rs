//! The ddrescue command that a mapfile records. It names the image, and says how far that is shifted against the disk.

/// The letters of ddrescue's options that take a value, which must not be taken for a file's name.
const WITH_VALUE: &str = "abceEFHiKmorsTxXZ";
const LONG_NAMES: [(&str, char); 4] =
    [("input-position", 'i'), ("output-position", 'o'), ("sector-size", 'b'), ("block-size", 'b')];
/// How many operands are kept, and how long each may be. Both bound the work of putting names together again.
const MAX_WORDS: usize = 64;
const MAX_WORD_BYTES: usize = 4096;

#[derive(Default)]
pub struct CommandLine {
    /// The words of the input, the image and the mapfile. ddrescue quotes nothing, so a name may be several words.
    operands: Vec<String>,
    /// What to add to a position in the mapfile to get the one in the image.
    pub shift: i128,
}

/// A number as ddrescue reads it: hexadecimal after `0x`, octal after `0`, and else decimal.
pub fn number(digits: &str) -> Option<u64> {
    match digits.strip_prefix("0x").or(digits.strip_prefix("0X")) {
        Some(hex) => u64::from_str_radix(hex, 16).ok(),
        None => u64::from_str_radix(digits, if digits.starts_with('0') { 8 } else { 10 }).ok(),
    }
}

/// A number of bytes, which may end in a multiplier such as `k`, `MiB`, or `s` for sectors.
fn bytes(text: &str, sector: u64) -> Option<u64> {
    let text = text.replace('_', "");
    if let Some(plain) = number(&text) {
        return Some(plain);
    }
    let (text, unit) = text.strip_suffix('s').map_or((text.trim_end_matches('B'), 1), |text| (text, sector));
    let (text, base) = text.strip_suffix('i').map_or((text, 1000u64), |text| (text, 1024));
    let with_prefix = |(prefix, power): (char, u32)| {
        Some((text.strip_suffix([prefix, prefix.to_ascii_uppercase()])?, base.pow(power)))
    };
    let (digits, factor) = "kMGTPE".chars().zip(1..).find_map(with_prefix).unwrap_or((text, 1));
    number(digits)?.checked_mul(factor)?.checked_mul(unit)
}

impl CommandLine {
    /// Parses what follows `# Command line:`. `None` if a position in it is no number.
    pub fn parse(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace().skip(1).peekable();
        let mut operands = Vec::new();
        let mut options = Vec::new();
        while let Some(word) = words.next() {
            if word == "--" {
                operands.extend(words.by_ref());
            } else if let Some(long) = word.strip_prefix("--") {
                let (name, value) = long.split_once('=').map_or((long, None), |(name, value)| (name, Some(value)));
                // ddrescue takes any start of an option's name that is not another's too.
                match LONG_NAMES.iter().find(|(whole, _)| whole.starts_with(name)) {
                    Some(&(_, letter)) => options.push((letter, value.or_else(|| words.next())?)),
                    None => drop(words.next_if(|next| value.is_none() && bytes(next, 1).is_some())),
                }
            } else if let Some(letters) = word.strip_prefix('-') {
                if let Some((at, letter)) = letters.char_indices().find(|&(_, letter)| WITH_VALUE.contains(letter)) {
                    let joined = letters.get(at + 1..).filter(|value| !value.is_empty());
                    options.push((letter, joined.or_else(|| words.next())?));
                }
            } else {
                operands.push(word);
            }
        }
        let value = |wanted: char, sector: u64, default: u64| {
            options.iter().rfind(|(letter, _)| *letter == wanted).map_or(Some(default), |(_, text)| bytes(text, sector))
        };
        let sector = value('b', 512, 512)?;
        let input = value('i', sector, 0)?;
        let shift = i128::from(value('o', sector, input)?) - i128::from(input);
        operands.retain(|word| word.len() <= MAX_WORD_BYTES);
        Some(Self { operands: operands.into_iter().take(MAX_WORDS).map(Into::into).collect(), shift })
    }

    /// The names that the image may have, the likeliest first. The first operand is the failing disk, and the last the
    /// mapfile.
    pub fn image_names(&self) -> impl Iterator<Item = String> {
        let runs = (2..self.operands.len()).rev().flat_map(|end| (1..end).map(move |start| start..end));
        runs.filter_map(|run| Some(self.operands.get(run)?.join(" ").rsplit(['/', '\\']).next()?.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_positions_give_the_shift_however_they_are_written() {
        for (options, shift) in [
            ("-d -r 3", 0),
            ("-i 1MiB", 0),
            ("-i 1MiB -o 0", -1 << 20),
            ("-di1k -o0", -1000),
            ("-o 0x1E", 30),
            ("-o 010Ki", 8192),
            ("-o0 -i 2s -b 4096", -8192),
            ("-o0 -i 2ks", -1_024_000),
            ("--input-position=1_000 --output-pos 24", -976),
            ("-r -1 -s 5 -Ki -o 7", 7),
        ] {
            assert_eq!(
                CommandLine::parse(&format!("ddrescue in {options} out map")).unwrap().shift,
                shift,
                "{options}"
            );
        }
        for options in ["-i some", "-o 1ss", "-o 99Ei", "-i"] {
            assert!(CommandLine::parse(&format!("ddrescue in out map {options}")).is_none(), "{options}");
        }
    }

    #[test]
    fn only_the_output_is_the_image() {
        let names = |line: &str| Vec::from_iter(CommandLine::parse(line).unwrap().image_names());
        assert_eq!(names("ddrescue --retry-passes 3 -H flaws a.img /mnt/b.img b.map"), ["b.img"]);
        assert!(names("ddrescue /dev/sdb My Disk/my b.img My Disk/log").contains(&"my b.img".into()));
    }
}
