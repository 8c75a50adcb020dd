//! AaruFormat. No real writer is packaged, so the images come from [`writer`], and from the
//! fixtures' independent generator.

mod cd;
mod damage;
mod disks;
pub mod writer;

use std::path::{Path, PathBuf};

use crate::support::*;

fn save(folder: impl AsRef<Path>, image: &[u8]) -> PathBuf {
    let path = folder.as_ref().join("medium.aaruf");
    std::fs::write(&path, image).unwrap();
    path
}

#[test]
fn fixtures_give_the_sectors_that_their_generator_was_given() {
    let folder = scratch();
    let sums = std::fs::read_to_string(fixtures().join("aaru/SHA256SUMS")).unwrap();
    for (sum, name) in sums.lines().map(|line| line.split_once("  ").unwrap()) {
        let extension = if name.contains("dicm") { "dicf" } else { "aaruf" };
        let image = Path::new("aaru").join(name).with_extension(extension);
        let image = fixture(image.to_str().unwrap(), &folder);
        assert_eq!(
            sha256(std::fs::read(Mount::new(&image, "").join(name)).unwrap()),
            sum,
            "{name}"
        );
        run(zimg().arg("verify").arg(image));
    }
}
