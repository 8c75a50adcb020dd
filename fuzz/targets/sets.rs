//! Images that are several files, which lie side by side in the seed.
#![no_main]
zimg_fuzz::target!("subdir=s_sparsechunk.0", "subdir=child.chd", "subdir=a.wdf", "subdir=a.cue");
