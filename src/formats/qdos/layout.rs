//! A database as `inspect` shows it.

use super::fields::ELEMENT_BYTES;
use super::frame::Tables;
use super::number::Notation;
use super::record::{Cell, Span};
use super::recover::Row;
use super::table::{TABLE_HEADER_BYTES, Table};
use super::{Database, structure};
use crate::archive::{Layout, Region};
use crate::diagnostics::{Escaped, counted};
use crate::formats::ql::header::{HEADER_BYTES, State};
use crate::formats::table::{Field, Status};
use crate::source::ql_charset;

/// As many characters as fit beside the offsets on an 80-column terminal.
const MAP_WIDTH: usize = 48;

struct Describer<'a>(&'a Database);

pub fn describe(database: &Database) -> Layout {
    let this = Describer(database);
    let last_end = database.recovered.rows.iter().map(|row| row.span.end).max().unwrap_or(0);
    let data = HEADER_BYTES..last_end.max(database.frame.stated_end()).min(database.bytes.len());
    let mut regions = vec![Region::new(0..database.base, "emulator header", ""), this.header(), this.data_area(&data)];
    let mut end = data.end;
    if let Some(tables) = &database.frame.tables {
        regions.extend(this.tables(tables));
        end = end.max(tables.structure.end);
    }
    let copies = database.names.iter().map(|run| {
        let names: Vec<_> = run.fields.iter().map(Field::title).collect();
        this.region(&run.span(), "stale field names", Escaped(names.join(",").as_bytes()))
    });
    regions.push(this.region(&(end..database.bytes.len()), "leftover memory", "").containing(copies));
    Layout { regions, findings: database.findings.clone(), summary: Some(database.summary()) }
}

impl Describer<'_> {
    fn region(&self, span: &Span, name: impl Into<String>, value: impl ToString) -> Region {
        Region::new(self.0.base + span.start as u64..self.0.base + span.end as u64, name, value)
    }

    fn header(&self) -> Region {
        let state = match self.0.frame.state {
            State::Closed => "closed",
            State::LeftOpen => "not closed",
            State::Patched => "marked as closed, but left open",
            State::NeverClosed => "never closed",
            State::Unknown => return self.region(&(0..HEADER_BYTES), "header", "destroyed"),
        };
        let stated = Tables::stated(&self.0.bytes).unwrap_or_default();
        self.region(&(0..HEADER_BYTES), "header", state).containing([
            self.region(&(0..2), "length", HEADER_BYTES),
            self.region(&(2..10), "magic", Escaped(self.0.bytes.get(2..10).unwrap_or_default())),
            self.region(&(10..14), "end of data", stated.index.start),
            self.region(&(14..16), "index size", stated.index.len()),
            self.region(&(16..18), "free-space size", stated.free.len()),
            self.region(&(18..20), "structure size", stated.structure.len()),
        ])
    }

    fn data_area(&self, data: &Span) -> Region {
        let database = self.0;
        let recovered = &database.recovered;
        let counts = Status::ALL.into_iter().filter(|&status| status == Status::Live || database.count(status) > 0);
        let counts: Vec<_> = counts.map(|status| format!("{} {}", database.count(status), status.name())).collect();
        let fields: Vec<_> = database.fields.iter().map(Field::title).collect();
        let summary = [
            Region::unplaced("map", self.map(data)),
            Region::unplaced("key", "#live +salvaged .free !partial ?unexplained"),
            Region::unplaced("read as", Escaped(fields.join(", ").as_bytes())),
        ];
        let tables = database.frame.tables.iter().flat_map(|tables| {
            [(&tables.index, "index"), (&tables.free, "free-space table"), (&tables.structure, "structure table")]
        });
        let overrun: Vec<_> = tables.filter(|(span, _)| span.start < data.end).map(|(_, name)| name).collect();
        let overrun = (!overrun.is_empty()).then(|| Region::unplaced("runs into", overrun.join(", ")));
        let records = recovered.rows.iter().map(|row| self.region(&row.span, row.status.name(), self.cells(row)));
        let free = recovered.free.iter().map(|chunk| self.region(chunk, "free", ""));
        let unexplained = recovered.unexplained.iter().map(|gap| self.region(gap, "unexplained", ""));
        self.region(data, "data area", counts.join(", "))
            .containing(summary.into_iter().chain(overrun).chain(free).chain(records).chain(unexplained))
    }

    /// A one-line map of the data area. Each character stands for an equal share, and shows the worst thing in it.
    fn map(&self, data: &Span) -> String {
        let recovered = &self.0.recovered;
        let of = |status| recovered.rows.iter().filter(move |row| row.status == status).map(|row| &row.span);
        let marks = (of(Status::Live).map(|span| (span, '#')))
            .chain(of(Status::Salvaged).map(|span| (span, '+')))
            .chain(of(Status::Deleted).chain(&recovered.free).map(|span| (span, '.')))
            .chain(recovered.unexplained.iter().map(|span| (span, '?')))
            .chain(of(Status::Partial).map(|span| (span, '!')));
        let mut map = [if recovered.index_is_sound { '.' } else { '?' }; MAP_WIDTH];
        let place = |offset: usize| offset.saturating_sub(data.start).saturating_mul(MAP_WIDTH) / data.len().max(1);
        for (span, mark) in marks {
            for shown in map.iter_mut().take(place(span.end.saturating_sub(1)) + 1).skip(place(span.start)) {
                *shown = mark;
            }
        }
        map.into_iter().collect()
    }

    fn cells(&self, row: &Row) -> String {
        let mut line = Vec::new();
        for (place, cell) in self.0.shape().cells(self.0.record(row)).enumerate() {
            line.extend_from_slice(if place > 0 { b" | " } else { b"" });
            match cell {
                Cell::Number(number) => number.write(Notation::Short, &mut line),
                Cell::Text(text) => ql_charset::decode_into(text, &mut line),
                Cell::Missing => line.push(b'?'),
            }
        }
        Escaped(&line).to_string()
    }

    fn tables(&self, tables: &Tables) -> [Region; 3] {
        let bytes = &self.0.bytes;
        let locators = |table: Option<Table>, noun: &str| -> Vec<_> {
            let Some(table) = table else { return Vec::new() };
            let element = |(number, span): (usize, Span)| {
                let value = format!("{} at {}", counted(span.len(), "byte"), self.0.base + span.start as u64);
                let locator = table.offset_of(number)..table.offset_of(number + 1);
                self.region(&locator, format!("{noun} {}", number + 1), value)
            };
            table.locators(bytes).into_iter().enumerate().map(element).collect()
        };
        let elements = Table::assumed(&tables.structure, ELEMENT_BYTES);
        let fields = structure::survivors(bytes, tables).into_iter().enumerate().map(|(number, field)| {
            let value = field.as_ref().map_or("lost".into(), describe_field);
            let span = elements.offset_of(number)..elements.offset_of(number + 1);
            self.region(&span, format!("field {}", number + 1), value)
        });
        [
            self.table(&tables.index, "index", tables.index(bytes), locators(tables.index(bytes), "record")),
            self.table(&tables.free, "free-space table", tables.free(bytes), locators(tables.free(bytes), "chunk")),
            self.table(&tables.structure, "structure table", tables.structure(bytes), fields.collect()),
        ]
    }

    fn table(&self, span: &Span, name: &str, table: Option<Table>, elements: Vec<Region>) -> Region {
        let Some(table @ Table { element, growth, used, allocated, .. }) = table else {
            return self.region(span, name, "its header is unusable").containing(elements);
        };
        let dummy = span.start + TABLE_HEADER_BYTES;
        let fixed = [
            self.region(
                &(span.start..dummy),
                "table header",
                format!("elements of {element} bytes, growing by {growth}"),
            ),
            self.region(&(dummy..table.offset_of(0)), "dummy", ""),
            self.region(&(table.offset_of(used)..span.end), "spare", ""),
        ];
        self.region(span, name, format!("{used} of {allocated} elements in use"))
            .containing(fixed.into_iter().chain(elements))
    }
}

fn describe_field(field: &Field) -> String {
    let direction = if field.descending { "descending" } else { "ascending" };
    let key = if field.sort_rank > 0 { format!(", sort key {} {direction}", field.sort_rank) } else { String::new() };
    format!("{} ({}{key})", Escaped(field.title().as_bytes()), if field.is_text { "text" } else { "number" })
}
