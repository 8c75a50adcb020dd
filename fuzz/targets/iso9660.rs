#![no_main]
zimg_fuzz::target!("", "tree=joliet,nocase", "tree=iso9660");
