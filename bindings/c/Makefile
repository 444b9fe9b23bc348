# make install PREFIX=DIR   builds liblimm and liblimm_cvode, and installs them
# make headers              writes include/limm.h and include/limm.f90 from the source

PREFIX ?= /usr/local
CARGO ?= cargo
CARGO_TARGET_DIR ?= target
HEADERS ?= include
export CARGO_TARGET_DIR

version := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
major := $(firstword $(subst ., ,$(version)))
prefix := $(abspath $(patsubst ~/%,$(HOME)/%,$(PREFIX)))
lib := $(DESTDIR)$(prefix)/lib
built := $(CARGO_TARGET_DIR)/release
fill := sed -e 's|@PREFIX@|$(prefix)|' -e 's|@VERSION@|$(version)|' -e 's|@MAJOR@|$(major)|'

.PHONY: all install headers clean

all:
	$(CARGO) build --release --locked

install: all
	install -d $(DESTDIR)$(prefix)/include $(lib)/pkgconfig $(lib)/cmake/limm
	install -m 644 include/limm.h include/limm.f90 $(DESTDIR)$(prefix)/include
	set -e; for name in limm limm_cvode; do \
	  install -m 644 $(built)/lib$$name.a $(lib); \
	  install $(built)/lib$$name.so $(lib)/lib$$name.so.$(version); \
	  ln -sf lib$$name.so.$(version) $(lib)/lib$$name.so.$(major); \
	  ln -sf lib$$name.so.$(major) $(lib)/lib$$name.so; \
	  $(fill) packaging/$$name.pc.in > $(lib)/pkgconfig/$$name.pc; \
	done
	set -e; for name in limmConfig limmConfigVersion; do \
	  $(fill) packaging/$$name.cmake.in > $(lib)/cmake/limm/$$name.cmake; \
	done

headers:
	$(CARGO) run --locked --package limm-header -- $(HEADERS)

clean:
	$(CARGO) clean
