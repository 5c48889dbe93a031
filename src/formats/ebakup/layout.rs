//! A file of a storage as `inspect` shows it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::blocks::Blocks;
use super::item::{self, Item};
use super::listing::SnapshotListing;
use super::settings::{Settings, split_pair};
use crate::archive::{Kind, Layout, Region};
use crate::budget::Budget;
use crate::diagnostics::{Escaped, Result, counted};
use crate::source::Source;

/// The blocks and items of a file. A snapshot's entries are also assembled, as some damage shows only then.
pub fn describe(source: &Source, budget: &Arc<Budget>, is_snapshot: bool) -> Result<Layout> {
    let blocks = Blocks::open(source, budget)?;
    let mut good = BTreeMap::new();
    good.extend(blocks.settings.as_ref().map(|settings| (0, settings_regions(settings))));
    let mut files = is_snapshot.then(SnapshotListing::default);
    let mut findings = blocks.each(|offset, block| {
        let items = good.entry(offset).or_default();
        item::each(offset, block, |span, item| {
            items.push(item_region(span.clone(), &item));
            if let Some(files) = &mut files {
                files.add(span.start, item);
            }
        })
    });
    if let Some(files) = files {
        findings = files.finish(&blocks, findings).findings;
    }
    let algorithm = blocks.framing.algorithm;
    let regions = (0..blocks.count()).map(|block| {
        let span = blocks.framing.span(block);
        let name = format!("block {block}");
        let Some(mut parts) = good.remove(&span.start) else { return Region::new(span, name, "damaged") };
        let value = if block == 0 { "settings".to_owned() } else { counted(parts.len(), "entry") };
        let used = parts.last().and_then(|part| part.span.as_ref()).map_or(span.start, |last| last.end);
        let digest = span.end.saturating_sub(algorithm.width() as u64);
        parts.push(Region::new(used..digest, "padding", ""));
        // A block that fails its digest has entries only if a flipped bit was mended.
        let verdict =
            if blocks.framing.read(source, block).is_ok() { "matches" } else { "fails; one flipped bit is mended" };
        parts.push(Region::new(digest..span.end, "digest", format!("{}, {verdict}", algorithm.name())));
        Region::new(span, name, value).containing(parts)
    });
    Ok(Layout::new(regions.collect(), findings))
}

fn settings_regions(settings: &Settings) -> Vec<Region> {
    let mut end = 0;
    let region = |line: &[u8]| {
        let span = end..end + line.len() as u64;
        end = span.end;
        let (key, value) = if span.start == 0 { (&b"magic"[..], line) } else { split_pair(line) };
        Region::new(span, Escaped(key).to_string(), Escaped(value.trim_ascii_end()))
    };
    settings.lines().map(region).collect()
}

fn item_region(span: Range<u64>, item: &Item) -> Region {
    let with = |extra: u64| if extra == 0 { String::new() } else { format!(", extra {extra}") };
    match *item {
        Item::Pair { id, key, value } => {
            Region::new(span, format!("pair {id}"), format!("{}: {}", Escaped(key), Escaped(value)))
        }
        Item::Extra { id, ref pairs } => Region::new(span, format!("extra {id}"), format!("pairs {pairs:?}")),
        Item::Folder { id, parent, name, extra } => {
            Region::new(span, format!("folder {id}"), format!("{} in {parent}{}", Escaped(name), with(extra)))
        }
        Item::File { kind, parent, name, content, size, time, extra } => {
            let mut value = format!("{} in {parent}{}", Escaped(name), with(extra));
            value.extend(item::decode_time(time).map(|time| format!(", {time}")));
            if kind == Kind::File || !content.is_empty() {
                value += &format!(", {}, content {}", counted(size, "byte"), hex::encode(content));
            }
            Region::new(span, kind.name(), value)
        }
        Item::Content { id, .. } => Region::new(span, "content", hex::encode(id)),
    }
}
