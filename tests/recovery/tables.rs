//! Made-up tables of the kinds that people kept, and the memory that Archive left behind them.

use fastrand::Rng;

use crate::qdos::{Database, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mix {
    Texts,
    Numbers,
    Mixed,
}

#[derive(Clone, Copy)]
enum Style {
    Serial,
    Count,
    Year,
    Money,
    Balance,
    Measured,
    Name,
    Capitals,
    Address,
    Phone,
    Date,
    Code,
    Flag,
    Note,
}

use Style::*;

const NUMBERS: [Style; 6] = [Serial, Count, Year, Money, Balance, Measured];
const TEXTS: [Style; 8] = [Name, Capitals, Address, Phone, Date, Code, Flag, Note];

pub struct Table {
    /// Each with the share of its cells that are empty or zero.
    columns: Vec<(Style, f64)>,
    pub fields: Vec<String>,
    made: usize,
}

fn word(random: &mut Rng) -> String {
    let mut pick = |letters: &str| random.choice(letters.chars().collect::<Vec<_>>()).unwrap();
    let letters: String = (0..5).flat_map(|_| [pick("bcdfghklmnprstw"), pick("aeiou")]).collect();
    letters[..random.usize(2..10)].into()
}

fn words(random: &mut Rng, most: usize) -> String {
    let mut words = (0..random.usize(1..=most)).map(|_| word(random)).collect::<Vec<_>>().join(" ");
    words[..1].make_ascii_uppercase();
    words.truncate(255);
    words
}

impl Table {
    pub fn new(mix: Mix, fields: usize, random: &mut Rng) -> Self {
        let is_text = |place: usize, random: &mut Rng| match mix {
            Mix::Mixed if place < 2 => place == 0,
            Mix::Mixed => random.f64() < 0.6,
            _ => mix == Mix::Texts,
        };
        let (mut columns, mut names) = (Vec::new(), Vec::new());
        for place in 0..fields {
            let is_text = is_text(place, random);
            let style = if is_text { random.choice(TEXTS) } else { random.choice(NUMBERS) }.unwrap();
            let blank = if place == 0 { 0.0 } else { random.choice([0.0, 0.0, 0.0, 0.1, 0.5, 0.9]).unwrap() };
            columns.push((style, blank));
            names.push(format!("{}{place}{}", word(random), if is_text { "$" } else { "" }));
        }
        Self { columns, fields: names, made: 0 }
    }

    pub fn row(&mut self, random: &mut Rng) -> Vec<Value> {
        self.made += 1;
        (0..self.columns.len()).map(|place| self.cell(place, random)).collect()
    }

    pub fn cell(&self, place: usize, random: &mut Rng) -> Value {
        let (style, blank) = self.columns[place];
        let is_blank = random.f64() < blank;
        let number = |value: f64| Value::Number(if is_blank { 0.0 } else { value });
        let text = match style {
            Serial => return number(self.made as f64),
            Count => return number(random.u32(1..500).into()),
            Year => return number(random.u32(1920..1992).into()),
            Money => return number(f64::from(random.u32(1..200_000)) / 100.0),
            Balance => return number(f64::from(random.i32(-50_000..400_000)) / 100.0),
            Measured => return number(10f64.powf(random.f64() * 6.0 - 2.0)),
            Name => format!("{} {}", words(random, 1), words(random, 1)),
            Capitals => words(random, 2).to_uppercase(),
            Address => format!("{} {}", random.u32(1..200), words(random, 3)),
            Phone => format!("01632 {}", random.u32(960_000..961_000)),
            Date => format!("{:02}/{:02}/{}", random.u32(1..29), random.u32(1..13), random.u32(80..92)),
            Code => format!("{}{}-{}", random.uppercase(), random.uppercase(), random.u32(1..9999)),
            Flag => random.choice(["Y", "N", "m", "f"]).unwrap().into(),
            Note if random.f64() < 0.1 => words(random, 45),
            Note => words(random, 8),
        };
        let mut bytes = if is_blank { Vec::new() } else { text.into_bytes() };
        // Now and then, an é.
        if let Some(letter) = bytes.iter_mut().find(|byte| **byte == b'e').filter(|_| random.f64() < 0.03) {
            *letter = 0x83;
        }
        Value::Text(bytes)
    }
}

/// Pads the file to a multiple of 2,048 bytes with what memory held: keywords behind length bytes, constants, old text,
/// pointers, noise, zeros, and a stale structure table.
pub fn add_leftovers(database: &mut Database, random: &mut Rng) {
    let end = database.bytes.len().next_multiple_of(2048);
    while database.bytes.len() < end {
        let count = random.usize(5..60);
        let piece: Vec<u8> = match random.u8(0..14) {
            0..4 => (0..count)
                .map(|_| word(random).to_uppercase())
                .flat_map(|word| [&[word.len() as u8], word.as_bytes()].concat())
                .collect(),
            4..6 => (1..count as u64)
                .flat_map(|whole| {
                    ((128 + u64::from(whole.ilog2())) << 55).wrapping_add(whole << (55 - whole.ilog2())).to_be_bytes()
                })
                .collect(),
            6..8 => words(random, count).into_bytes(),
            8 => (0..count).flat_map(|_| random.u32(0..0x2_0000).to_be_bytes()).collect(),
            9..11 => (0..count * 4).map(|_| random.u8(..)).collect(),
            11..13 => vec![0; count * 4],
            _ => database.structure_table(),
        };
        database.bytes.extend(piece);
    }
    database.bytes.truncate(end);
}
