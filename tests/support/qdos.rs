//! Keeps a database file as Psion Archive does: records go into the first hole that fits or else at the end, over
//! whatever is there, and the tables are written only on closing.

use std::ops::Range;

use fastrand::Rng;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Number(f64),
    Text(Vec<u8>),
}

pub fn text(text: &str) -> Value {
    Value::Text(text.into())
}

#[derive(Clone)]
pub struct Record {
    pub span: Range<usize>,
    pub values: Vec<Value>,
    /// Without the trailer, which holds no data.
    body: Vec<u8>,
}

pub struct Database {
    pub bytes: Vec<u8>,
    pub fields: Vec<String>,
    /// In index order.
    pub live: Vec<Record>,
    pub deleted: Vec<Record>,
    /// Where the index, the free-space table and the structure table were last written.
    pub tables: [Range<usize>; 3],
    /// The share of records whose trailer is whatever Archive's buffer held, not two zeros.
    pub dirty_trailers: f64,
    /// The place of the one field that the file says it is sorted on, descending.
    pub sort_key: Option<usize>,
    free: Vec<Range<usize>>,
    end: usize,
    buffer: Vec<u8>,
    random: Rng,
}

fn number(value: f64) -> [u8; 8] {
    let bits = value.to_bits();
    let encoded =
        bits & 1 << 63 | ((bits >> 52 & 0x7ff) + 129).wrapping_sub(1023) << 55 | (bits & ((1 << 52) - 1)) << 3;
    if value == 0.0 { [0; 8] } else { encoded.to_be_bytes() }
}

fn locator(span: &Range<usize>) -> Vec<u8> {
    [&(span.start as u32).to_be_bytes()[..], &(span.len() as u16).to_be_bytes()].concat()
}

impl Database {
    /// A new file, never yet closed. Text fields end in `$`.
    pub fn new(fields: &[impl AsRef<str>], seed: u64) -> Self {
        Self {
            bytes: b"\0\x14corrupt \0\0\0\x14\0\0\0\0\0\0".to_vec(),
            fields: fields.iter().map(|field| field.as_ref().into()).collect(),
            live: Vec::new(),
            deleted: Vec::new(),
            tables: Default::default(),
            dirty_trailers: 0.0,
            sort_key: None,
            free: Vec::new(),
            end: 20,
            buffer: Vec::new(),
            random: Rng::with_seed(seed),
        }
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        self.bytes.resize(self.bytes.len().max(at + bytes.len()), 0);
        self.bytes[at..at + bytes.len()].copy_from_slice(bytes);
    }

    fn mark_changed(&mut self) {
        if self.bytes[2] == b'v' {
            self.bytes[2] = 0;
        }
    }

    pub fn insert(&mut self, values: Vec<Value>) {
        self.mark_changed();
        let (mut numbers, mut texts) = (Vec::new(), Vec::new());
        for value in &values {
            match value {
                Value::Number(value) => numbers.extend(number(*value)),
                Value::Text(text) => texts.extend([text.len() as u8].iter().chain(text)),
            }
        }
        let (body, length) = ([&numbers[..], &texts].concat(), numbers.len() + texts.len() + 2);
        self.buffer.resize(self.buffer.len().max(length), 0);
        self.buffer[..body.len()].copy_from_slice(&body);
        let trailer = if self.random.f64() < self.dirty_trailers { &self.buffer[body.len()..length] } else { &[0, 0] };
        let record = [&body[..], trailer].concat();
        let place =
            self.free.iter_mut().find(|hole| hole.len() >= length).map_or(&mut self.end, |hole| &mut hole.start);
        let start = std::mem::replace(place, *place + length);
        self.free.retain(|hole| !hole.is_empty());
        self.write(start, &record);
        self.live.push(Record { span: start..start + length, values, body });
    }

    pub fn delete(&mut self, place: usize) {
        self.mark_changed();
        let record = self.live.remove(place);
        self.free.push(record.span.clone());
        self.free.sort_by_key(|hole| hole.start);
        self.free.dedup_by(|next, hole| (hole.end == next.start).then(|| hole.end = next.end).is_some());
        self.deleted.push(record);
    }

    /// The dummy and the spare elements hold junk.
    fn table(&mut self, element: usize, growth: usize, elements: Vec<u8>) -> Vec<u8> {
        let used = elements.len() / element;
        let allocated = (used + 1).next_multiple_of(growth);
        let mut table: Vec<u8> =
            [element, growth, used, allocated].iter().flat_map(|&field| (field as u16).to_be_bytes()).collect();
        table.extend((0..element).map(|_| self.random.u8(..)));
        table.extend(elements);
        table.extend((0..(allocated - used) * element).map(|_| self.random.u8(..)));
        table
    }

    pub fn structure_table(&mut self) -> Vec<u8> {
        let element = |(place, name): (usize, &String)| {
            let is_key = u8::from(self.sort_key == Some(place));
            [format!("{name:13}").as_bytes(), &[name.len() as u8, name.ends_with('$').into(), is_key, is_key, 0, 1, 2]]
                .concat()
        };
        let elements = self.fields.iter().enumerate().flat_map(element).collect();
        self.table(20, 1, elements)
    }

    pub fn close(&mut self) {
        let key_bytes = if self.sort_key.is_some() { 8 } else { 0 };
        let element = |record: &Record| {
            [locator(&record.span), record.body.iter().copied().cycle().take(key_bytes).collect()].concat()
        };
        let (index, free) =
            (self.live.iter().flat_map(element).collect(), self.free.iter().flat_map(locator).collect());
        let tables = [self.table(6 + key_bytes, 16, index), self.table(6, 4, free), self.structure_table()];
        let mut header = [&b"\0\x14vrm1dbf0"[..], &(self.end as u32).to_be_bytes()].concat();
        let mut at = self.end;
        for (number, table) in tables.iter().enumerate() {
            header.extend(u16::try_from(table.len()).unwrap().to_be_bytes());
            self.write(at, table);
            self.tables[number] = at..at + table.len();
            at += table.len();
        }
        self.write(0, &header);
    }

    /// Every record ever written whose cells are still all there.
    pub fn intact(&self) -> Vec<&Record> {
        let is_there = |record: &&Record| self.bytes[record.span.start..].starts_with(&record.body);
        let is_covered = |record: &&Record| {
            !self.free.iter().any(|hole| hole.start <= record.span.start && record.span.end <= hole.end)
        };
        let mut intact: Vec<_> =
            self.live.iter().chain(self.deleted.iter().filter(|record| !is_covered(record))).filter(is_there).collect();
        intact.sort_by_key(|record| record.span.start);
        intact.dedup_by_key(|record| record.span.start);
        intact
    }
}

/// A closed stock list of `count` records, the same for the same count.
pub fn stock(count: usize) -> Database {
    let mut database = Database::new(&["item$", "qty", "supplier$", "price"], 1);
    (0..count).for_each(|number| database.insert(stock_item(number)));
    database.close();
    database
}

pub fn stock_item(number: usize) -> Vec<Value> {
    const ITEMS: [&str; 7] = [
        "Microdrive cartridge",
        "Ribbon",
        "Serial lead",
        "Joystick",
        "Dust cover",
        "Fanfold paper",
        "Keyboard membrane",
    ];
    const SUPPLIERS: [&str; 5] = ["Northgate Supplies", "Quay & Co", "", "Mill Lane Office", "Eastway"];
    let price = ((number * 7919) % 9000 + 95) as f64 / 100.0;
    vec![
        text(&format!("{} {number}", ITEMS[number % 7])),
        Value::Number((number * 37 % 250) as f64),
        text(SUPPLIERS[number % 5]),
        Value::Number(price),
    ]
}
