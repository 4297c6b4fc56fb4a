"""An ELAN file as language documentation makes them: numbered stretches, on which the other tiers depend."""


def _aligned(name, first, second, value):
    more = f'ANNOTATION_ID="{name}" TIME_SLOT_REF1="ts{first}" TIME_SLOT_REF2="ts{second}"'
    text = f"<ANNOTATION_VALUE>{value}</ANNOTATION_VALUE>"
    return f"<ANNOTATION><ALIGNABLE_ANNOTATION {more}>{text}</ALIGNABLE_ANNOTATION></ANNOTATION>"


def _referring(name, parent, value, more=""):
    attributes = f'ANNOTATION_ID="{name}" ANNOTATION_REF="{parent}" {more}'
    text = f"<ANNOTATION_VALUE>{value}</ANNOTATION_VALUE>"
    return f"<ANNOTATION><REF_ANNOTATION {attributes}>{text}</REF_ANNOTATION></ANNOTATION>"


ELAN = f"""<?xml version="1.0" encoding="UTF-8"?>
<ANNOTATION_DOCUMENT AUTHOR="" DATE="2020-01-01T00:00:00+00:00" FORMAT="3.0" VERSION="3.0"
 xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
 xsi:noNamespaceSchemaLocation="http://www.mpi.nl/tools/elan/EAFv3.0.xsd">
<HEADER MEDIA_FILE="" TIME_UNITS="milliseconds">
<MEDIA_DESCRIPTOR MEDIA_URL="file:///old/a.mp4" MIME_TYPE="video/mp4" TIME_ORIGIN="9000"
 RELATIVE_MEDIA_URL="./a.mp4"/>
<MEDIA_DESCRIPTOR MEDIA_URL="file:///old/a.wav" MIME_TYPE="audio/x-wav" TIME_ORIGIN="100"/>
</HEADER>
<TIME_ORDER>
<TIME_SLOT TIME_SLOT_ID="ts1" TIME_VALUE="0"/>
<TIME_SLOT TIME_SLOT_ID="ts2"/>
<TIME_SLOT TIME_SLOT_ID="ts3" TIME_VALUE="800"/>
</TIME_ORDER>
<TIER TIER_ID="English" PARENT_REF="said" LINGUISTIC_TYPE_REF="same">
{_referring("a3", "a2", "mum &amp; café")}
</TIER>
<TIER TIER_ID="A" LINGUISTIC_TYPE_REF="free" PARTICIPANT="Zoë">
{_aligned("a1", 1, 3, "story.001")}
</TIER>
<TIER TIER_ID="said" PARENT_REF="A" LINGUISTIC_TYPE_REF="same" PARTICIPANT="Zoë">
{_referring("a2", "a1", "ma ski")}
</TIER>
<TIER TIER_ID="parts" PARENT_REF="said" LINGUISTIC_TYPE_REF="ordered">
{_referring("a5", "a2", "ski", 'PREVIOUS_ANNOTATION="a4"')}
{_referring("a4", "a2", "ma")}
</TIER>
<TIER TIER_ID="beats" PARENT_REF="A" LINGUISTIC_TYPE_REF="timed">
{_aligned("a6", 1, 2, "weak")}
{_aligned("a7", 2, 3, "strong")}
</TIER>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="free" TIME_ALIGNABLE="true"/>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="same" CONSTRAINTS="Symbolic_Association" TIME_ALIGNABLE="false"/>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="ordered" CONSTRAINTS="Symbolic_Subdivision" TIME_ALIGNABLE="false"/>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="timed" CONSTRAINTS="Time_Subdivision" TIME_ALIGNABLE="true"/>
</ANNOTATION_DOCUMENT>
"""
