//! A bucket on loopback, whose every answer takes 30 ms.

use std::time::Duration;

use crate::race::{Files, Track, verdict};
use crate::support::atbak::{self, Form, Row};
use crate::support::bucket::{Bucket, Conduct, Setup};
use crate::support::{noise, write};

const DELAY: Duration = Duration::from_millis(30);
const OBJECTS: usize = 2000;

pub fn races(track: &Track) {
    let files: Files = (0..OBJECTS).map(|number| (format!("f{number}"), noise(number as u64, 8 * number))).collect();
    let store = track.path("bucket/store");
    let stored =
        |(name, content): &(String, Vec<u8>)| Row::stored(&store, 0, &format!("/{name}"), content, Form::ENCRYPTED);
    let history = atbak::json_history(&[&files.iter().map(stored).collect::<Vec<_>>()]);
    write(
        store.join("zz-backup-info-20240101-000000.atbuinf"),
        atbak::object("demo.atbuinf", &history, Form::ENCRYPTED),
    );
    write(track.path("bucket/large"), atbak::object("large", &noise(1, 1 << 30), Form::ENCRYPTED));
    let bucket = Bucket::serve(track.path("bucket"), Setup { page: 1000, delay: DELAY }, |_| Conduct::Answer);
    let fmtx = format!("true; env -i {} $FMTX", bucket.variables());

    let one_by_one = DELAY.as_secs_f64() * OBJECTS as f64;
    let extract = format!("{fmtx} extract s3://b/store --key-file key -C out");
    track.in_time("a bucket of 2,000 objects: extract", one_by_one / 10.0, &extract, |_| track.has_in_out(&files));
    bucket.requests();
    track.time(&extract);
    let each = bucket.requests().len() as f64 / OBJECTS as f64;
    println!("| its requests for each object | {each:.3} | | | 1.2 | {} |", verdict(each <= 1.2));
    let verify = format!("{fmtx} verify s3://b/large --key-file key");
    track.within("verify of a 1 GiB object in it", 128, &verify, |said| said.starts_with("1 intact"));
}
