//! Deleting merges a file's chain into the free one, which is sorted. Only its first group is still known.

use std::collections::BTreeMap;

use foldhash::HashSet;

use crate::archive::Result;
use crate::formats::ql::header::State;
use crate::formats::qlmedia::remains;
use crate::formats::qlmedia::slot::Slot;
use crate::formats::qlmedia::volume::Volume;

/// `slots` are what the directories have left, each with its file's first group.
pub fn find(volume: &mut Volume, free: &[u32], slots: &[(u32, Slot)]) -> Result<()> {
    let (is_free, mut firsts) = (free.iter().collect::<HashSet<_>>(), BTreeMap::new());
    let mut newest_first = slots.to_vec();
    newest_first.sort_by_key(|(_, slot)| std::cmp::Reverse(slot.modified()));
    for (first, slot) in newest_first {
        if is_free.contains(&first) && !firsts.contains_key(&first) && !volume.medium.is_blank(first)? {
            firsts.insert(first, Some(slot));
        } else {
            remains::report_name_only(volume, &slot);
        }
    }
    for &group in free {
        if volume.medium.start(group)?.database != State::Unknown {
            firsts.entry(group).or_insert(None);
        }
    }
    for (place, &first) in free.iter().enumerate() {
        let Some(&slot) = firsts.get(&first) else { continue };
        let rest = free.iter().copied().skip(place + 1).take_while(|group| !firsts.contains_key(group));
        let mut run = remains::run_of(&volume.medium, first, rest)?;
        if slot.is_some() {
            run.doubt("its first group may have been another file's since");
        }
        volume.files.push(remains::identify(&volume.medium, run, slot, first)?);
    }
    Ok(())
}
