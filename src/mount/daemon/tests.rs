//! What no image can bring about on purpose: a parser that panics, and one that is slow.

use std::fs;
use std::sync::{Arc, Barrier};

use super::mount::Mount;
use super::point::Target;
use crate::bytes::{Bytes, Map, Run};
use crate::error::Result;
use crate::formats::layer::{RawFile, RawName};
use crate::image::{Behind, Image};
use crate::mount::fuse::Connection;
use crate::options::Options;

/// A byte of zeros, that runs a function whenever it is read.
struct Hooked<F>(F);

impl<F: Fn() + Send + Sync + 'static> Map for Hooked<F> {
    fn run_at(&self, _offset: u64, _want: u64) -> Result<Run<'_>> {
        (self.0)();
        Ok(Run::Zeros { len: 1 })
    }
}

/// Mounts the sample as `contents/` beside such a file, `sample.hook`, while `test` runs.
fn with_hooked_file(hook: impl Fn() + Send + Sync + 'static, test: impl FnOnce(&std::path::Path)) {
    let options: Options = "threads=1".parse().unwrap();
    let mut image = Image::open("docs/sample.iso", &options).unwrap();
    let bytes = Bytes::from_map(Hooked(hook), 1, image.cache());
    let Behind::Image { nest, .. } = &mut image.behind else { panic!("it is no folder") };
    let stack = Arc::get_mut(&mut nest.images[0].1).unwrap();
    stack.raw_files = vec![RawFile::new(RawName::Extension("hook"), bytes, 1)];
    image.view = nest.view().unwrap();
    let point = tempfile::tempdir().unwrap();
    let Ok(Target::Folder(folder)) = Target::named(point.path()) else { panic!("no folder") };
    let (mount, device) = Mount::new("sample".as_ref(), &folder, &options).unwrap();
    let connection = Connection::accept(device, image, &options, None, || {}).unwrap();
    let server = std::thread::spawn(|| connection.serve());
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| test(point.path())));
    mount.remove();
    server.join().unwrap().unwrap();
    outcome.unwrap();
}

#[test]
fn a_panic_is_eio_for_its_request_and_the_mount_goes_on() {
    with_hooked_file(
        || panic!("on purpose"),
        |mount| {
            for _ in 0..5 {
                let error = fs::read(mount.join("sample.hook")).unwrap_err();
                assert_eq!(error.raw_os_error(), Some(libc::EIO));
            }
            assert!(fs::read(mount.join("contents/hello")).unwrap().starts_with(b"#!/bin/sh"));
        },
    );
}

#[test]
fn slow_reads_do_not_hold_up_a_stat() {
    let (gate, once) = (Arc::new(Barrier::new(2)), std::sync::Once::new());
    let their_gate = gate.clone();
    let stall = move || once.call_once(|| _ = [their_gate.wait(), their_gate.wait()]);
    with_hooked_file(stall, |mount| {
        let files = ["sample.hook", "contents/hello", "contents/README.txt"];
        let [stalled, others @ ..] = files.map(|name| fs::File::open(mount.join(name)).unwrap());
        std::thread::scope(|scope| {
            scope.spawn(|| std::io::read_to_string(stalled).unwrap());
            gate.wait();
            for file in others {
                scope.spawn(|| std::io::read_to_string(file).unwrap());
            }
            (0..100).for_each(|number| assert!(!mount.join(number.to_string()).exists()));
            assert_eq!(mount.join("contents/zeros.bin").metadata().unwrap().len(), 64 << 20);
            gate.wait();
        });
    });
}
