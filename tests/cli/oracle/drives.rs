//! What iCloud and Google Drive do to a store.

use super::mishaps::Faults;
use super::subject::{Subject, WHOLE};

impl Subject {
    /// Has each file replaced by a stub, and then moved to a twin of its folder, which costs nothing.
    pub fn after_cloud_drives(&self) -> Faults {
        let mut faults = Faults::default();
        for file in self.files().into_iter().filter(|_| !self.skips_trial()) {
            let (folder, name) = file.rsplit_once('/').unwrap();
            let stub = format!("{folder}/.{name}.icloud");
            self.sandbox.ok(&format!("mv '{file}' kept; echo stub > '{stub}'"));
            let verdict = self.judge(&self.restore("fmtx extract s"), Some(&self.dependents(&[&file], &WHOLE)));
            faults.add(&format!("{file}: a stub"), verdict);
            self.sandbox.ok(&format!("rm '{stub}'; mkdir '{folder}(1)'; mv kept '{folder}(1)/{name}'"));
            faults.add(&format!("{file}: in a twin"), self.judge(&self.restore("fmtx extract s"), None));
            self.sandbox.ok(&format!("mv '{folder}(1)/{name}' '{file}'; rmdir '{folder}(1)'"));
        }
        faults
    }
}
