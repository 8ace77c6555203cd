package pipe

import (
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// The operations of MS-LSAD and MS-LSAT, by number. A lookup has several versions.
var lsarpc = map[uint16]operation{
	0:  closeHandle,
	6:  openPolicy,
	7:  describePolicy,
	13: listTrustedDomains,
	14: lookUpNames(1),
	15: lookUpSIDs(1),
	44: openPolicy,
	45: whoAmI,
	46: describePolicy,
	57: lookUpSIDs(2),
	58: lookUpNames(2),
	68: lookUpNames(3),
}

const (
	handleSize, guidSize = 20, 16
	maxLookups           = 1000

	noMoreEntries = 0x8000001a
)

func closeHandle(_ *Host, _ *decoder, out *encoder) { out.Zeros(handleSize + 4) }

// openPolicy gives everyone the same handle, as it grants nothing.
func openPolicy(_ *Host, _ *decoder, out *encoder) { out.result(0, 1, 0, 0, 0, 0) }

func describePolicy(h *Host, in *decoder, out *encoder) {
	const primaryDomain, ownDomain, serverRole, dnsDomain, localDomain = 3, 5, 6, 12, 14
	in.Skip(handleSize)
	class := in.U16()
	var info func()
	switch class {
	case primaryDomain:
		info = func() {
			out.countedText(workgroup)
			out.words(0) // A workgroup has no SID.
		}
	case ownDomain, localDomain:
		info = func() {
			out.countedText(h.Name)
			out.sid(accountDomain)
		}
	case serverRole:
		const primary = 3
		info = func() { out.words(primary) }
	case dnsDomain:
		info = func() {
			out.countedTexts(workgroup, "", "")
			out.Zeros(guidSize)
			out.words(0)
		}
	}
	out.information(class, info, uint32(packet.InvalidParameter))
}

func listTrustedDomains(_ *Host, _ *decoder, out *encoder) {
	out.result(0, 0, 0, noMoreEntries)
}

func whoAmI(h *Host, _ *decoder, out *encoder) {
	out.pointer(func() { out.countedText(h.User) })
	out.flush()
	out.pointer(func() { out.pointer(func() { out.countedText(h.Name) }) })
	out.result(0)
}

func lookUpSIDs(version int) operation {
	return func(h *Host, in *decoder, out *encoder) {
		in.Skip(handleSize)
		var found []principal
		for _, sid := range in.sids() {
			found = append(found, h.principalOf(sid))
		}
		translate(out, found, version, func(p principal) { out.countedText(p.name) })
	}
}

func lookUpNames(version int) operation {
	return func(h *Host, in *decoder, out *encoder) {
		in.Skip(handleSize + 4)
		var found []principal
		for _, name := range in.countedTexts(in.count(maxLookups)) {
			found = append(found, h.principalNamed(name))
		}
		translate(out, found, version, func(p principal) {
			switch {
			case p.sid == "":
				out.words(0)
			case version == 3:
				out.sid(p.sid)
			default:
				_, number := p.parts()
				out.words(uint32(number))
			}
		})
	}
}

// translate writes the results that all the lookups share.
func translate(out *encoder, found []principal, version int, put func(principal)) {
	var domains []principal
	indexes := make([]int, len(found))
	mapped := 0
	for i, p := range found {
		indexes[i] = -1
		if p.sid == "" {
			continue
		}
		domain, _ := p.parts()
		mapped++
		if !slices.Contains(domains, principal{sid: domain, name: p.domain}) {
			domains = append(domains, principal{sid: domain, name: p.domain})
		}
		indexes[i] = slices.Index(domains, principal{sid: domain, name: p.domain})
	}
	out.pointer(func() {
		out.array(len(domains), func(i int) {
			out.countedText(domains[i].name)
			out.sid(domains[i].sid)
		})
		out.words(uint32(len(domains)))
	})
	out.flush()
	out.array(len(found), func(i int) {
		out.words(uint32(found[i].use))
		put(found[i])
		out.words(uint32(indexes[i]))
		if version > 1 {
			out.words(0)
		}
	})
	out.result(uint32(mapped), mappedStatus(mapped, len(found)))
}
