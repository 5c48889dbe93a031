//! Measures the recovery of crashed QL databases. `docs/formats/qdos.md` gives the method and the figures.
//!
//! `FMTX_SWEEPS=whole cargo test --release --test recovery -- --nocapture` prints them. `FMTX_SEEDS=FROM..TO` picks other databases.

#[allow(dead_code, reason = "shared with the other tests")]
#[path = "../support/qdos.rs"]
mod qdos;
#[path = "../support/sweep.rs"]
#[allow(dead_code, reason = "shared with the other tests")]
mod sweep;
mod tables;

use std::collections::{BTreeMap, HashMap};

use fastrand::Rng;
use fmtx::diagnostics::ErrorKind;
use fmtx::formats::qdos::{Qdos, parse_field_list};
use fmtx::formats::table::TableOptions;
use fmtx::formats::{Format, Options};
use fmtx::source::Source;
use fmtx::tree::Input;
use qdos::{Database, Value};
use tables::{Mix, Table, add_leftovers};

fn seeds() -> std::ops::Range<u64> {
    let chosen = std::env::var("FMTX_SEEDS").unwrap_or(if sweep::is_whole() { "0..300" } else { "0..90" }.into());
    let (from, to) = chosen.split_once("..").unwrap();
    from.parse().unwrap()..to.parse().unwrap()
}

/// Evenly spread on a logarithmic scale, as real tables are: most are small.
fn spread(random: &mut Rng, least: f64, most: f64) -> usize {
    (least * ((most + 1.0) / least).powf(random.f64())) as usize
}

/// Adds `added` records, among which it edits and deletes others.
fn work(database: &mut Database, table: &mut Table, added: usize, random: &mut Rng) {
    let churn = random.f64() * 0.4;
    for _ in 0..added {
        database.insert(table.row(random));
        if random.f64() < churn && database.live.len() > 5 {
            let place = random.usize(..database.live.len());
            let mut values = database.live[place].values.clone();
            database.delete(place);
            if random.f64() < 0.6 {
                let field = random.usize(..values.len());
                values[field] = table.cell(field, random);
                database.insert(values);
            }
        }
    }
}

fn crashed(seed: u64) -> (Mix, Database) {
    let random = &mut Rng::with_seed(seed);
    let mix = [Mix::Texts, Mix::Numbers, Mix::Mixed][seed as usize % 3];
    let mut table = Table::new(mix, spread(random, if mix == Mix::Mixed { 2.0 } else { 1.0 }, 30.0), random);
    let mut database = Database::new(&table.fields, seed);
    database.dirty_trailers = random.choice([0.0, 0.0, 0.3, 1.0]).unwrap();
    database.sort_key = random.bool().then_some(0);
    let records = spread(random, 5.0, 2000.0);
    // One in five was never closed. In the others, from a little to most of the work came after the last closing.
    let before_closing = if random.f64() < 0.2 { 0 } else { (records as f64 * (0.3 + 0.69 * random.f64())) as usize };
    if before_closing > 0 {
        work(&mut database, &mut table, before_closing, random);
        database.close();
        add_leftovers(&mut database, random);
    }
    work(&mut database, &mut table, records - before_closing, random);
    add_leftovers(&mut database, random);
    (mix, database)
}

struct Output {
    header: Vec<String>,
    rows: Vec<Vec<String>>,
    is_called_ambiguous: bool,
}

fn recover(bytes: &[u8], fields: Option<&[String]>) -> Option<Output> {
    let fields = fields.map(|fields| parse_field_list(&fields.join(",")).unwrap());
    let options = Options {
        table: TableOptions { fields, provenance: true, raw_text: true, ..Default::default() },
        ..Default::default()
    };
    let input = Input::from(Source::from(bytes.to_vec()));
    let archive = Qdos.open(&input, &options.into()).ok()?;
    let (listing, mut csv) = (archive.list(0).ok()?, Vec::new());
    listing.entries.item(0).copy_to(&mut csv, &fmtx::diagnostics::Muted(None)).unwrap();
    let mut lines = csv::ReaderBuilder::new()
        .has_headers(false)
        .from_reader(&csv[..])
        .into_deserialize::<Vec<String>>()
        .map(Result::unwrap);
    let is_called_ambiguous = listing.findings.iter().any(|finding| finding.message().contains("ambiguous"));
    Some(Output { header: lines.next()?.split_off(2), rows: lines.collect(), is_called_ambiguous })
}

fn is_same(values: &[Value], cells: &[String]) -> bool {
    values.iter().zip(cells).all(|(value, cell)| match value {
        Value::Number(number) => cell.parse::<f64>().ok() == format!("{number:.14e}").parse().ok(),
        Value::Text(text) => text.iter().map(|&byte| if byte == 0x83 { 'é' } else { byte.into() }).eq(cell.chars()),
    })
}

#[derive(Default)]
struct Score {
    databases: usize,
    flawless: usize,
    intact: usize,
    right: usize,
    output: usize,
}

fn percent(part: usize, whole: usize) -> f64 {
    100.0 * part as f64 / whole as f64
}

#[test]
fn with_the_fields_known_the_intact_records_come_back() {
    println!("As they crashed:");
    measure(|_| true);
}

/// As the published notes advise. It cannot be done to a file that was never closed.
#[test]
fn so_they_do_with_the_v_put_back() {
    println!("With the v put back:");
    measure(|bytes| {
        let was_closed_once = bytes[2] == 0;
        bytes[2] = b'v';
        was_closed_once
    });
}

/// `prepare` may change a crashed file, and says whether it counts.
fn measure(prepare: fn(&mut [u8]) -> bool) {
    let mut scores = BTreeMap::<String, Score>::new();
    for seed in seeds() {
        let (mix, mut database) = crashed(seed);
        if !prepare(&mut database.bytes) {
            continue;
        }
        let intact: HashMap<_, _> =
            database.intact().into_iter().map(|record| (record.span.start, &record.values)).collect();
        let rows = recover(&database.bytes, Some(&database.fields)).map_or(Vec::new(), |output| output.rows);
        let right = rows
            .iter()
            .filter(|row| intact.get(&row[1].parse().unwrap()).is_some_and(|values| is_same(values, &row[2..])))
            .count();
        let is_flawless = right == intact.len() && right == rows.len();
        if !is_flawless {
            println!(
                "seed {seed}, {mix:?} x {}: {right} of {} came back, and {} wrong",
                database.fields.len(),
                intact.len(),
                rows.len() - right
            );
        }
        for group in
            ["All".into(), format!("{mix:?}")].into_iter().chain((intact.len() < 20).then(|| "Under 20 records".into()))
        {
            let score = scores.entry(group).or_default();
            score.databases += 1;
            score.flawless += usize::from(is_flawless);
            (score.intact, score.right, score.output) =
                (score.intact + intact.len(), score.right + right, score.output + rows.len());
        }
    }
    for (group, Score { databases, flawless, intact, right, output }) in &scores {
        let (back, wrong) = (percent(*right, *intact), percent(output - right, *output));
        println!(
            "{group}: {back:.3}% of {intact} records came back, {wrong:.3}% of rows wrong, {flawless} of {databases} databases flawless"
        );
    }
    let all = &scores["All"];
    assert!(percent(all.right, all.intact) >= 99.5);
    assert!(percent(all.output - all.right, all.output) <= 0.5);
}

/// Wipes every field name, so that no table or stale copy gives the answer away.
fn without_names(database: &Database) -> Vec<u8> {
    let mut bytes = database.bytes.clone();
    for name in &database.fields {
        let padded = format!("{name:13}");
        let places: Vec<_> = memchr::memmem::find_iter(&bytes, &padded).collect();
        places.into_iter().for_each(|at| bytes[at..].iter_mut().take(20).for_each(|byte| *byte = 0));
    }
    bytes
}

#[test]
fn lost_fields_are_inferred() {
    let counts = |fields: &[String]| (fields.len(), fields.iter().filter(|field| field.ends_with('$')).count());
    let (mut tried, mut right, mut flagged, mut false_alarms) = (0, 0, 0, 0);
    for (seed, (_, database)) in
        seeds().map(|seed| (seed, crashed(seed))).filter(|(_, (_, database))| database.live.len() >= 20)
    {
        let output = recover(&without_names(&database), None);
        let (inferred, actual) = (output.as_ref().map(|output| counts(&output.header)), counts(&database.fields));
        tried += 1;
        let is_flagged = output.is_some_and(|output| output.is_called_ambiguous);
        if inferred == Some(actual) {
            right += 1;
            false_alarms += usize::from(is_flagged);
        } else {
            println!("seed {seed}: (fields, texts) inferred as {inferred:?}, not {actual:?}; ambiguous: {is_flagged}");
            flagged += usize::from(is_flagged);
        }
    }
    println!(
        "Inference: right for {right} of {tried} databases ({:.2}%); {flagged} of the others were called ambiguous, and {false_alarms} of these",
        percent(right, tried)
    );
    assert!(percent(right, tried) >= 95.0);
}

fn is_refused(bytes: &[u8], fields: &[String]) -> bool {
    let options = TableOptions { fields: parse_field_list(&fields.join(",")).ok(), ..Default::default() };
    let read = fmtx::formats::qdos::Database::read(&Source::from(bytes.to_vec()).into(), &options);
    read.is_err_and(|error| error.kind == ErrorKind::Usage)
}

/// With every name wiped, so that the rival is an inference, which may be wrong.
#[test]
fn a_right_list_of_fields_is_never_refused_and_most_wrong_ones_are() {
    let mut counts = BTreeMap::<_, (usize, usize)>::new();
    for seed in seeds() {
        let (_, database) = crashed(seed);
        let (bytes, right) = (without_names(&database), &database.fields);
        assert!(!is_refused(&bytes, right), "seed {seed}");
        let mut one_changed = right.clone();
        one_changed[0] = right[0].strip_suffix('$').map_or(format!("{}$", right[0]), Into::into);
        let mistakes = [
            ("No $ at all", right.iter().map(|name| name.replace('$', "")).collect()),
            ("One field short", right[1..].to_vec()),
            ("One field too many", [&right[..], &[["extra", "extra$"][seed as usize % 2].into()]].concat()),
            ("One $ wrong", one_changed),
        ];
        for (mistake, list) in mistakes {
            if database.live.len() >= 20 && !list.is_empty() && list != *right {
                let (refused, tried) = counts.entry(mistake).or_default();
                (*refused, *tried) = (*refused + usize::from(is_refused(&bytes, &list)), *tried + 1);
            }
        }
    }
    for (mistake, &(refused, tried)) in &counts {
        println!("{mistake}: {refused} of {tried} lists refused ({:.1}%)", percent(refused, tried));
        assert!(percent(refused, tried) >= 85.0, "{mistake}");
    }
}
