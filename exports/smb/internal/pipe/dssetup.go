package pipe

// The operation of MS-DSSP, by which the object picker learns that the server is in no domain.
var dssetup = map[uint16]operation{0: describeRole}

func describeRole(_ *Host, in *decoder, out *encoder) {
	const basic, upgrade, operationState = 1, 2, 3
	const standaloneServer, errInvalidParameter = 2, 87
	level := in.U16()
	var info func()
	switch level {
	case basic:
		info = func() {
			out.words(standaloneServer, 0)
			out.text(workgroup)
			out.words(0, 0) // It has no DNS domain and no forest.
			out.Zeros(guidSize)
		}
	case upgrade:
		info = func() { out.words(0, 0) }
	case operationState:
		info = func() { out.U16(0) }
	}
	out.information(level, info, errInvalidParameter)
}
