//! UDF as flawed writers leave it.

use std::fs;

use crate::iso::built;
use crate::support::*;

#[test]
fn a_flaw_that_cannot_give_a_wrong_byte_costs_nothing() {
    let (dir, hello) = (scratch(), sha256("hello"));
    for (flaw, file, sum) in [
        ("anchor-before-run-out", "ok", &hello[..]),
        ("deleted-entry-bad-crc", "ok", &hello),
        ("extent-list-wrong-location", "pieces", "dfbf608e46e28e309c72cfac4001dd17"),
        ("short-last-extent", "grown", "93dc59faacd42ce104f72a3ae714e439"),
        ("slash-in-name", "AC:DC.txt", "16367aacb67a4a017c8da8ab95682ccb"),
    ] {
        let mount = Mount::new(fixture(&format!("hybrid/udf-{flaw}.img"), &dir), "");
        assert!(sha256(fs::read(mount.join(file)).unwrap()).starts_with(sum), "{flaw}");
    }
}

#[test]
fn a_damaged_entry_costs_its_file_and_not_its_folder() {
    // In its tag's checksum, and in the address that its CRC covers.
    for field in [4, 24] {
        let dir = built(
            |_| {},
            "echo 1 > src/first; echo 2 > src/second; genisoimage -quiet -udf -o a.iso src",
        );
        let image = dir.path().join("a.iso");
        let at = position(&image, b"\x08first") - 38 + field;
        patch(&image, at, &[read_at(&image, at, 1).unwrap()[0].wrapping_add(1)]);
        let mount = Mount::new(&image, "tree=udf");
        assert_eq!(names(&mount), ["first", "second"]);
        assert_eio(fs::read(mount.join("first")));
        assert_eq!(fs::read(mount.join("second")).unwrap(), b"2\n");
    }
}

#[test]
fn mode_options_replace_the_modes_of_udf_and_of_rock_ridge_only_when_told() {
    let script =
        "mkdir -m 711 src/d; touch src/f; chmod 600 src/f; genisoimage -quiet -R -udf -o a.iso src";
    let dir = built(|_| {}, script);
    for (options, modes) in
        [("tree=udf", "750 640 "), ("utf8", "711 600 "), ("overriderockperm", "750 640 ")]
    {
        let mount =
            Mount::new(dir.path().join("a.iso"), &format!("{options},mode=0640,dmode=0750"));
        assert_eq!(shell(&mount, "stat --printf '%a ' d f"), modes, "{options}");
    }
}
