"""Imitations of what surveys, contact tracing and statistics packages write. Every name and number is made up."""

import re
import warnings

import pytest

from nrmab_envs.errors import InputError
from nrmab_envs.reading import ReadOptions, read_graph


def read(file, text, **options):
    """The graph as "a-b c", where c has no edges, and the doubts. In `text`, " / " ends a line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", ".*Direction was dropped")  # See test_direction.py.
        network = read_graph(file(text.replace(" / ", "\n")), ReadOptions(**options)).content
    pairs = [sorted(network.labels[end] for end in edge) for edge in network.edges]
    alone = set(network.labels).difference(*pairs)
    return " ".join(sorted([*map("-".join, pairs), *alone])), " ".join(str(each.message) for each in caught)


RIGHT = {
    # Matrices.
    "R mangles numbers": ('"","X11","X12","X15" / "11",0,1,0 / "12",0,0,1 / "15",0,0,0', "11-12 12-15"),
    "R mangles names": (",Al.B,Cy.D,Ed / Al B,0,1,0 / Cy D,1,0,0 / Ed,0,0,0", "Al B-Cy D Ed"),
    "R's write.table": ('"V1" "V2" "V3" / "1" 0 1 0 / "2" 1 0 1 / "3" 0 1 0', "1-2 2-3"),
    "readr": ("X1,X2,X3 / 0,1,0 / 1,0,1 / 0,1,0", "X1-X2 X2-X3"),
    "logical": (",a,b,c / a,FALSE,TRUE,FALSE / b,TRUE,FALSE,FALSE / c,FALSE,FALSE,FALSE", "a-b c"),
    "Stata's matrix": ("id,m1,m2,m3,m4 / 1,.,1,0,0 / 2,1,.,1,0 / 3,0,1,.,1 / 4,0,0,1,.", "1-2 2-3 3-4"),
    "padded with spaces": ("  0  1  0  0 /   0  0  1  0 /   0  0  0  0 /   1  0  0  0", "0-1 0-3 1-2"),
    "weights like labels": ("0,0,1,3 / 0,0,1,0 / 1,1,0,0 / 3,0,0,0", "0-2 0-3 1-2"),
    "trailing commas": ("0,1,0, / 1,0,1, / 0,1,0,", "0-1 1-2"),
    "lower triangle": (",a,b,c / a / b,1 / c,0,2", "a-b b-c"),
    "titles and totals": (
        "Who knows whom,,,, / ,a,b,c,Total / a,0,1,1,2 / b,0,0,0,0 / c,0,0,0,0 / Total,0,1,1,2",
        "a-b a-c",
    ),
    "crossed diagonal": (",a,b,c / a,X,1,0 / b,1,X,0 / c,0,0,X", "a-b c"),
    "facts beside a matrix": ("name,sex,age,a,b,c / a,1,30,0,1,0 / b,0,41,1,0,0 / c,1,25,0,0,0", "a-b c"),
    "row numbers beside ids": (",id,a,b,c / 1,a,0,1,0 / 2,b,1,0,1 / 3,c,0,0,0", "a-b b-c"),
    "REDCap's checkboxes": (
        "record_id,pals___1,pals___2,pals___3,form_complete / 1,0,1,0,2 / 2,0,0,1,2 / 3,0,0,0,2",
        "1-2 2-3",
    ),
    "a roster question": ("name,Q2_Ada,Q2_Bo,Q2_Cai / Bo,1,,1 / Ada,,, / Cai,,1,", "Ada-Bo Bo-Cai"),
    "a form's grid": (
        "Name,Do you know [Ada],Do you know [Bo],Do you know [Cai] / Ada,No,Yes,No / Bo,Yes,No,No / Cai,No,No,No",
        "Ada-Bo Cai",
    ),
    "numbered like ends": (
        "ID," + ",".join(f"id{i}" for i in range(1, 7)) + " / 1,0,1,0,0,0,0 / 2,0,0,1,0,0,0 / 3,1,0,0,0,0,0"
        " / 4,0,0,0,0,1,0 / 5,0,0,0,0,0,0 / 6,0,0,0,0,0,0",
        "1-2 1-3 2-3 4-5 6",
    ),
    "facts and no row names": (
        "sex,age,V1,V2,V3,V4,V5 / 1,30,0,1,0,0,0 / 0,41,0,0,1,0,0" + " / 1,25,0,0,0,0,0" * 3,
        "V1-V2 V2-V3 V4 V5",
    ),
    "a size above a matrix": ("3 / 0 1 0 / 1 0 1 / 0 1 0", "0-1 1-2"),
    # Edge lists and dyads.
    "spaces and then tabs": ("20 501 502\t1A 1A / 40 502 503\t1A 2B / 60 503 504\t2B 2B", "501-502 502-503 503-504"),
    "a named kind of tie": ("ego,alter,friend_tie / a,b,2 / b,c,0 / c,d,1 / d,e,1", "a-b c-d d-e"),
    "a scale of words": ("ego,alter,frequency / a,b,Daily / a,c,Never / b,d,Weekly", "a-b b-d c"),
    "contact tracing": (
        "Index Case ID,Contact ID,Contact Name,Date / C1,K1,Ada,2024-01-05 / C1,K2,Bo,2024-01-05 / C2,K3,Cy,2024-01-06",
        "C1-K1 C1-K2 C2-K3",
    ),
    "NetDraw": (
        '*Node data / ID sex / a f / b m / "c d" f / e m / *Tie data / from to w / a b 1 / b "c d" 2',
        "a-b b-c d e",
    ),
    "DL without a colon": ("DL N=3 / DATA / 0 1 0 / 1 0 0 / 0 0 0", "1-2 3"),
    "igraph": ('"","from","to","weight" / "1","a","b",2 / "2","b","c",1', "a-b b-c"),
    "statnet": ('".tail",".head","na" / 1,2,FALSE / 2,3,FALSE', "1-2 2-3"),
    "Gephi": (
        "Source,Target,Type,Id,Label,timeset,Weight / 0,1,Undirected,0,,,1.0 / 1,2,Undirected,1,,,2.0",
        "0-1 1-2",
    ),
    "R's times": ("V1,V2,V3 / 20,501,502 / 40,502,503 / 40,501,502 / 60,503,504", "501-502 502-503 503-504"),
    "node 0 is no padding": ("id,person1,person2 / 1,2,3 / 2,3,0 / 3,1,4 / 4,1,2", "0-3 1-2 1-4 2-3"),
    "classes beside people": ("t,i,j,Ci,Cj / 20,1,2,1A,1A / 40,2,3,1A,2B", "1-2 2-3"),
    "a diary": (
        "day,part_id,cnt_id,cnt_age / 1,K01,K02,30 / 1,K02,K03,4 / 2,K03,K04,9 / 2,K04,K01,50",
        "K01-K02 K01-K04 K02-K03 K03-K04",
    ),
    "arrows": ("a -> b / b -> c / c -> d", "a-b b-c c-d"),
    "dyads among facts": ("ego_id,alter_id,same_sex,friend / 1,2,0,1 / 1,3,1,0 / 2,3,1,1", "1-2 2-3"),
    "dyads with blanks": ("i,j,tie / a,b,x / a,c, / b,c,x", "a-b b-c"),
    "a few zero weights": ("from,to,weight / a,b,3 / b,c,0 / c,d,1 / d,e,2", "a-b c-d d-e"),
    "unknown weights": ("from,to,weight / a,b,3 / b,c, / c,d,NA / d,e,2", "a-b b-c c-d d-e"),
    "R's large ids": (
        "from,to / 1e+05,100001 / 100001,2e+05 / 200000,100000",
        "100000-100001 100000-200000 100001-200000",
    ),
    "floats throughout": ("1.0 2.0 / 2.0 3.0", "1.0-2.0 2.0-3.0"),
    "decimal ids": ("from,to / 1.1,1.10 / 1.10,12e3 / 12e3,12000", "1.1-1.10 1.10-12e3 12000-12e3"),
    "a person called Nan": ("from,to / Al,Nan / Bo,Nan", "Al-Nan Bo-Nan"),
    "hash ids": ("from,to / K1,K2 / #7,K1 / #8,K2", "#7-K1 #8-K2 K1-K2"),
    # Nominations.
    "a line list": (
        "case_id,generation,date_onset,outcome,gender,hospital,infector,source / 5f3a,0,2021-03-01,Recover,f,Port,NA,NA"
        " / 86b2,1,2021-03-09,NA,m,Hill,5f3a,funeral / 11c8,1,2021-03-11,Death,f,Port,5f3a,other"
        " / b9d0,2,2021-03-20,NA,f,NA,11c8,other",
        "11c8-5f3a 11c8-b9d0 5f3a-86b2",
    ),
    "a numbered line list": (
        "case_ID,infector,age,class,family_ID / 1,3,7,1,41 / 2,3,6,1,41 / 3,NA,4,0,12 / 4,2,2,2,9",
        "1-3 2-3 2-4",
    ),
    "infected by": (
        "patient_id,sex,city,infected_by,contact_number / 1001,m,A,,12 / 1002,f,B,1001,3 / 1003,f,A,1001,",
        "1001-1002 1001-1003",
    ),
    "two infectors": ('id,age,infected_by / 1,30, / 2,41,1 / 3,25,"1, 2"', "1-2 1-3 2-3"),
    "boys and girls": (
        "aid,sex,mf1aid,mf2aid,ff1aid / 9101,1,9102,,9103 / 9102,1,,,9104 / 9103,2,9101,, / 9104,2,,,",
        "9101-9102 9101-9103 9102-9104",
    ),
    "dates from and to": (
        "id,infector,from,to / " + " / ".join(f"{i},{i // 2 or ''},2024-01-0{i},2024-01-1{i}" for i in range(1, 6)),
        "1-2 1-3 2-4 2-5",
    ),
    "outbreaker": ("id,ances,onset / 1,NA,0 / 2,1,4 / 3,1,5 / 4,3,9", "1-2 1-3 3-4"),
    "lists in words": ('name,friends / Al,"Bo, Cy and Di" / Bo,Cy & Di / Cy, / Di,', "Al-Bo Al-Cy Al-Di Bo-Cy Bo-Di"),
    "ordinals": (
        "Pupil,1st pick,2nd pick / Al,Bo,Cy / Bo,Cy, / Cy,Di,Ed / Di,Al, / Ed,,",
        "Al-Bo Al-Cy Al-Di Bo-Cy Cy-Di Cy-Ed",
    ),
    "friends of each sex": (
        "id,malefriend1,malefriend2,femalefriend1,ffnid_2 / 1,2,,3, / 2,1,,,4 / 3,,,4, / 4,,,,",
        "1-2 1-3 2-4 3-4",
    ),
    "households that are asked": (
        "hhid,village,borrow1,borrow2 / H1,N,H2,H3 / H2,N,H4, / H3,N,, / H4,N,H1,",
        "H1-H2 H1-H3 H1-H4 H2-H4",
    ),
    "a network's id is no group": (
        "id,village,network_id / K1,N,K2 / K1,N,K3 / K2,N,K4 / K3,N,K1 / K4,N,K3",
        "K1-K2 K1-K3 K2-K4 K3-K4",
    ),
    "details of each friend": (
        "id,friend1,friend1_close,friend2,friend2_close,n_friends / 1,4,1,5,2,2 / 2,6,2,,,1 / 3,7,1,8,1,2"
        " / 4,,,,,0 / 5,3,2,,,1 / 6,,,,,0 / 7,,,,,0 / 8,,,,,0",
        "1-4 1-5 2-6 3-5 3-7 3-8",
    ),
    "floats for blanks": ("id,friend1,friend2 / 1,2,3.0 / 2,3, / 3,1,4.0 / 4,,", "1-2 1-3 2-3 3-4"),
    "floats as respondents": ("id,friend1,friend2 / 1.0,2.0,3.0 / 2.0,3.0, / 3.0,,", "1.0-2.0 1.0-3.0 2.0-3.0"),
    "small and large ids": ("id,friend1,friend2 / 2,1,150 / 1,150, / 150,,", "1-150 1-2 150-2"),
    "friends by name": ("id,name,friend_1,friend_2 / 1,Ada,Bo,Cai / 2,Bo,Ada, / 3,Cai,,", "Ada-Bo Ada-Cai"),
    "Qualtrics": (
        "StartDate,ResponseId,Q1,Q2_1,Q2_2 / Start Date,Response ID,Your name,Friends - 1,Friends - 2"
        ' / "{""ImportId"":""a""}",x,x,x,x'
        " / 2024-01-05,R_1,Ada,Bo,Cai / 2024-01-05,R_2,Bo,Dev, / 2024-01-06,R_3,Cai,Ada, / 2024-01-06,R_4,Dev,,",
        "Ada-Bo Ada-Cai Bo-Dev",
    ),
    "KoBo": (
        "start;intro/resp_id;net/friends;_index / 2024-01-05;p1;p2 p3;1 / 2024-01-05;p2;p4;2 / 2024-01-06;p3;;3",
        "p1-p2 p1-p3 p2-p4",
    ),
    "Python's lists": ("node,neighbors / a,\"['b', 'c']\" / b,['c'] / c,[]", "a-b a-c b-c"),
    "lists in an edge list": ('source,target / a,"b; c" / b,c / c,a', "a-b a-c b-c"),
    "surnames first": ('from,to / "Ng, Al","Ek, Bo" / "Ek, Bo","Wu, Cy"', "Ek, Bo-Ng, Al Ek, Bo-Wu, Cy"),
    "colons": ("1: 2, 3 / 2: 4 / 3: / 4: 1", "1-2 1-3 1-4 2-4"),
    "tabs and commas": ("1\t2,3 / 2\t3,4 / 3\t1", "1-2 1-3 2-3 2-4"),
    "a header on lists": ("node,neighbors / 1,2,3,4 / 2,3 / 3 / 4,2", "1-2 1-3 1-4 2-3 2-4"),
    "counts above lists": ("4 4 / 1 2 3 4 / 2 3 / 3 / 4", "1-2 1-3 1-4 2-3"),
    # Memberships.
    "a household roster": (
        "village,hhid,pid,age,sex / 1,101,10101,40,1 / 1,101,10102,9,2 / 2,205,20501,33,2",
        "10101-10102 20501",
    ),
    "attendance": (
        "event,name,attended / fair,Ada,1 / fair,Bo,1 / fair,Cai,0 / talk,Cai,1 / talk,Bo,1",
        "Ada-Bo Bo-Cai",
    ),
    "several clubs": (
        "student,club1,club2 / Ada,chess,choir / Bo,choir, / Cai,judo,chess / Dev,,",
        "Ada-Bo Ada-Cai Dev",
    ),
    "clubs in a cell": ('name,clubs / Ada,"chess, choir" / Bo,choir / Cai,judo', "Ada-Bo Cai"),
    "a row for each household": (
        "hh,member1,member2,member3 / 1,Ada,Bo,Cai / 2,Dev,Eli, / 3,Fay,,",
        "Ada-Bo Ada-Cai Bo-Cai Dev-Eli Fay",
    ),
    "events as columns": (",E1,E2,E3 / Ada,1,0,0 / Bo,1,1,0 / Cai,0,1,0 / Dev,0,0,1", "Ada-Bo Bo-Cai Dev"),
    "dates as columns": (",6/27,3/2 / Ada,x, / Bo,x,x / Cai,,x", "Ada-Bo Bo-Cai"),
    "events as rows": ("event,P1,P2,P3 / fair,1,1,0 / talk,0,1,1", "P1-P2 P2-P3"),
}

DOUBTFUL = {  # What is read, words of the warning, and then options and what they give without one.
    "absent pupils": (
        "0 1 9 0 / 1 0 9 1 / 9 9 0 9 / 0 0 9 0",
        "0-1 1-3 2",
        "values 0, 1, 9",
        {"missing": 9},
        "0-1 1-3 2",
    ),
    "structural ties": ("0 11 10 / 1 0 1 / 10 0 0", "0-1 1-2", "0, 1, 10, 11", {"missing": ""}, "0-1 0-2 1-2"),
    "a scale with a code": (
        ",a,b,c,d / a,0,2,9,0 / b,1,0,0,0 / c,0,0,0,1 / d,0,0,2,0",
        "a-b a-c c-d",
        "0, 1, 2, 9",
        {"missing": "9"},
        "a-b c-d",
    ),
    "dislikes": (",a,b,c / a,0,1,-1 / b,1,0,0 / c,-1,0,0", "a-b c", "Negative", {"missing": -1}, "a-b c"),
    "no answer": (
        ",a,b,c / a,0,1,0 / b,NA,NA,NA / c,0,0,0",
        "a-b c",
        "NA, were taken as no edge",
        {"missing": "NA"},
        "a-b c",
    ),
    "1 is yes and 2 is no": (
        "0 1 2 2 / 1 0 2 2 / 2 2 0 1 / 2 2 1 0",
        "0-1 0-2 0-3 1-2 1-3 2-3",
        "linked with every other",
        {"missing": 2},
        "0-1 2-3",
    ),
    "codes for nobody": (
        "id,nom1,nom2 / 1,2,0 / 2,3,-9 / 3,99999,0",
        "1-2 2-3",
        "code for nobody",
        {"missing": "0,-9,99999"},
        "1-2 2-3",
    ),
    "first cases": ("id,infector / 1,0 / 2,1 / 3,0 / 4,3", "1-2 3-4", "code for nobody", {"missing": 0}, "1-2 3-4"),
    "infectors first": ("infector,id / 0,1 / 1,2 / 0,3 / 3,4", "1-2 3-4", "code for nobody", {"missing": 0}, "1-2 3-4"),
    "imported cases": (
        "from,to / Imported,a / a,b / Imported,c",
        "Imported-a Imported-c a-b",
        "kept as a name",
        {"missing": "Imported"},
        "a-b c",
    ),
    "seeds": (
        "id,recruiter / 1,seed / 2,1 / 3,seed / 4,3 / 5,4",
        "1-2 3-4 4-5",
        "'seed' as a code for nobody",
        {"missing": "seed"},
        "1-2 3-4 4-5",
    ),
    "codes among long ids": (
        "aid,mf1aid,mf2aid / 90000011,90000012,77777777 / 90000012,90000013,99959995 / 90000013,,",
        "90000011-90000012 90000012-90000013",
        "code for nobody",
        {"missing": "77777777,99959995"},
        "90000011-90000012 90000012-90000013",
    ),
    "codes in lists": (
        "11,12,13,9999999 / 12,13 / 13,9999999 / 14,11,12",
        "11-12 11-13 11-14 12-13 12-14",
        "code for nobody",
        {"missing": 9999999},
        "11-12 11-13 11-14 12-13 12-14",
    ),
    "a pupil who left": (
        "0 2 10 0 0 1 / 1 0 10 0 0 0 / 10 10 10 10 10 10 / 0 0 10 0 2 0 / 0 0 10 1 0 0 / 0 0 10 0 0 0",
        "0-1 0-5 2 3-4",
        "fill whole rows",
        {"missing": 10},
        "0-1 0-5 2 3-4",
    ),
    "minutes together": (
        "i,j,minutes / a,b,30 / a,c,0 / b,c,5 / x,y,0 / x,z,9 / y,z,0",
        "a-b b-c x-z y",
        "Rows with 0",
        {"tie": "minutes"},
        "a-b b-c x-z y",
    ),
    "a code in an edge list": (
        "ego,alter / 1,2 / 1,999 / 2,3 / 3,999",
        "1-2 1-999 2-3 3-999",
        "kept as a name",
        {"missing": 999},
        "1-2 2-3",
    ),
    "NA among names": (
        "from,to / Ada,NA / Bo,NA / Bo,Cai",
        "Ada Bo-Cai",
        "'NA' was taken",
        {"missing": ""},
        "Ada-NA Bo-Cai Bo-NA",
    ),
    "slips of case": (
        "from,to / Ada,Bob / bob,Cai",
        "Ada-Bob Bob-Cai",
        "were merged",
        {"ignore_case": False},
        "Ada-Bob Cai-bob",
    ),
    "case that is meant": ("from,to / a,B / b,A", "A-b B-a", "kept apart", {"ignore_case": True}, "B-a"),
    "classes": (
        "class,pupil,friend1,friend2 / 5a,1,2,3 / 5a,2,, / 5a,3,, / 5b,1,, / 5b,2,3, / 5b,3,,",
        "1-2 1-3 2-3",
        "--within class",
        {"within": "class"},
        "5a:1-5a:2 5a:1-5a:3 5b:1 5b:2-5b:3",
    ),
    "line numbers": (
        "hhid,line,age / 7,1,40 / 7,2,9 / 8,1,33 / 8,2,30",
        "7:1-7:2 8:1-8:2",
        "numbered within",
        {"within": "hhid"},
        "7:1-7:2 8:1-8:2",
    ),
    "households within villages": (
        "village,hh,name / N,1,Ada / N,1,Bo / S,1,Cai",
        "Ada-Bo Ada-Cai Bo-Cai",
        "--within village",
        {"within": "village"},
        "N:Ada-N:Bo S:Cai",
    ),
    "an unknown flag": (
        "from,to,met / a,b,1 / b,c,0 / c,d,1 / d,e,1",
        "a-b b-c c-d d-e",
        "--tie met",
        {"tie": "met"},
        "a-b c-d d-e",
    ),
    "bare dyads": ("a b 1 / a c 0 / b c 1", "a-b b-c", "--tie ''", {"tie": ""}, "a-b a-c b-c"),
    "signed ties": ("from,to,weight / a,b,1 / b,c,-1 / c,d,2", "a-b b-c c-d", "negative", {"tie": "weight"}, "a-b c-d"),
    "bare memberships": (
        "p1 g1 / p2 g1 / p3 g2 / p4 g2 / p4 g1",
        "g1-p1 g1-p2 g1-p4 g2-p3 g2-p4",
        "--format memberships",
        {"format": "memberships"},
        "p1-p2 p1-p4 p2-p4 p3-p4",
    ),
    "counts, or an edge": (
        "4 3 / 1 2 / 2 3 / 1 4",
        "1-2 1-4 2-3",
        "counts of nodes",
        {"header": False},
        "1-2 1-4 2-3 3-4",
    ),
}

REFUSED = {  # The graphs that the advice must lead to, in its order.
    "two questions": (
        "id,friend1,friend2,enemy1 / 1,2,3,4 / 2,3,, / 3,,, / 4,,,2",
        ["1-2 1-3 1-4 2-3 2-4", "1-2 1-3 2-3 4", "1-4 2-4 3"],
    ),
    "a question in unknown words": (
        "id,friend1,friend2,lend1,lend2 / 1,2,3,4,5 / 2,3,,, / 3,,,, / 4,,,2, / 5,,,,",
        ["1-2 1-3 1-4 1-5 2-3 2-4", "1-2 1-3 2-3 4 5", "1-4 1-5 2-4 3"],
    ),
    "two ties": ("i,j,advice,loan / a,b,1,0 / a,c,0,1 / b,c,0,0", ["a-b c", "a-c b", "a-b a-c", "a-b a-c b-c"]),
    "lists with outsiders": ("1 2 3 4 / 2 3 / 3 4 5", ["1-2 1-3 1-4 2-3 3-4 3-5"]),
    "two kinds of group": ("name,club,team / Ada,x,p / Bo,x,q / Cai,y,q", ["Ada-Bo Cai", "Ada Bo-Cai"]),
    "a log": ("round,person,active,treated / 1,a,1,0 / 1,b,0,1 / 2,a,1,1 / 2,b,0,0", []),
    "a sheet of people": ("id,age,sex,smoker / 1,34,1,0 / 2,51,2,1 / 3,3,2,0 / 4,28,1,1", []),
    "answers on a scale": ("id,q1,q2,q3 / 1,1,2,2 / 2,3,3,1 / 3,4,2,5 / 4,5,5,4 / 5,1,2,1", []),
}


@pytest.mark.parametrize("kind", RIGHT)
def test_read_right_without_a_warning(file, kind):
    text, expected = RIGHT[kind]
    assert read(file, text) == (expected, "")


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_doubt_is_a_warning_that_an_option_settles(file, kind):
    text, expected, words, options, settled = DOUBTFUL[kind]
    graph, doubts = read(file, text)
    assert graph == expected
    assert words in doubts
    assert read(file, text, **options) == (settled, "")


@pytest.mark.parametrize("kind", REFUSED)
def test_a_refusal_counts_each_reading_and_names_its_options(file, kind):
    text, graphs = REFUSED[kind]
    with pytest.raises(InputError) as error:
        read(file, text)
    advice = re.findall(r"(?:pass|with) ((?:(?:format|columns|tie)='[^']*'(?:, )?)+)", str(error.value))
    options = [dict(re.findall(r"(\w+)='([^']*)'", each)) for each in advice if "A,B" not in each]
    assert [read(file, text, **each)[0] for each in options] == graphs
    for graph in graphs[:3]:
        assert f" {graph.count('-')} edge" in str(error.value)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("from,to / 007,8 / 7,9", {}, "'007', '7' were kept as two"),
        ("from,to / Bo.,Al / Bo,Cy", {}, "'Bo.', 'Bo' were kept as two"),
        ("from,to / \uff11,2 / 1,3", {}, "'1' were kept as two"),
        ("from,to / Al  Ng,Bo / Al Ng,Cy", {}, "'Al Ng' were kept as two"),
        ("from,to / 9.19801E+11,12 / 9.19802E+11,12", {}, "rounded by a spreadsheet"),
        ("from,to / a,b / #x,a / b,c", {}, "skipped as a comment"),
        ("from,to / a,a / b,b / c,c / c,d", {}, "4 rows gave only"),
        ("from,to / a,b / c, / d, / e, / f,", {}, "Only 1 of 5 rows"),
        ("0 0 0 / 0 0 0 / 0 0 0", {}, "Nobody has a contact"),
        (",a,b,c,d / a,0,1,0,1 / b,1,0,0,0 / d,0,0,1,0", {}, "only a column is there for 'c'"),
        ("id,alter1,alter2 / 1,Mum,Tom / 2,Mum,", {}, "Few of those who are named"),
        ("id,friend1,friend2 / 1,2,3 / 2,3,4 / 3,1,2", {"columns": "1,2"}, "'friend2' names people too"),
        ("name,age,class / Ada,9,5a / Bo,9,5a / Cai,10,5b", {}, "only a sheet of people"),
        ("ego,alter / " + " / ".join(f"{i},{k}" for i in range(1, 7) for k in (1, 2, 3)), {}, "only to count"),
        ("id,contact_id / " + " / ".join(f"{1 + i // 3},{1 + i}" for i in range(18)), {}, "only to count"),
        ("from,to / " + " / ".join(f"P{i},E{(i + k) % 5}" for i in range(12) for k in (0, 1)), {}, "may hold groups"),
        (" / ".join(f"{i} {1 + i // 4}" for i in range(1, 25)), {}, "may hold groups"),
        ("village_i,i,village_j,j / N,1,N,2 / N,2,N,3 / S,1,S,3 / S,2,S,3", {}, "--within village_i"),
        (
            "ego,alter,talks / " + " / ".join(f"{i},{j},{i * j % 3}" for i in range(5) for j in range(12) if i != j),
            {},
            "Rows with 0 in column 'talks'",
        ),
        (
            "id,friend1,friend2,helper / " + " / ".join(f"{i},{i % 30 + 1},,{(i + 4) % 30 + 1}" for i in range(1, 31)),
            {},
            "'helper' names people too",
        ),
        (",a,b,c / a,0,0.5,999 / b,2.5,0,0 / c,0,0,0", {}, "--missing 999"),
    ],
)
def test_what_is_implausible_is_warned_of(file, text, options, words):
    assert words in read(file, text, **options)[1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("household,name / H1,Ada / ,Bo / ,Cai / H2,Dev / ,Eli / H3,Fay", "Ada-Bo Ada-Cai Bo-Cai Dev-Eli Fay"),
        ("ego,alter / a,b / ,c / ,d / b,c / ,d / c,a", "a-b a-c a-d b-c b-d"),
    ],
)
def test_merged_cells_are_filled_from_above(file, text, expected):
    graph, doubts = read(file, text)
    assert graph == expected
    assert "continue the row above" in doubts


def test_first_cases_are_not_filled_from_above(file):
    assert read(file, "from,to / a,b / ,c / ,d / b,e / ,f / e,g") == ("a-b b-e c d e-g f", "")


@pytest.mark.parametrize("row", ['"{i}" {u} {v}', "{u},{v},{minutes}"])
def test_small_numbers_in_columns_without_telling_names(file, row):
    pairs = [(u, (u + step - 1) % 13 + 1) for u in range(1, 14) for step in (1, 2, 4)]
    rows = [row.format(i=i, u=u, v=v, minutes=i % 7 + 1) for i, (u, v) in enumerate(pairs, 1)]
    graph, doubts = read(file, " / ".join(["a,b,minutes"] * ("," in row) + rows))
    assert set(graph.split()) == {"-".join(sorted(map(str, pair))) for pair in pairs}
    assert not doubts


def test_lgl_is_not_taken_for_edges_and_comments(file):
    with pytest.raises(InputError, match="LGL"):
        read(file, "# a / b 1 / c 2 / # b / c 1 / # c / d 1 / ")


@pytest.mark.parametrize("contact", ["yes", "0712 345 67{}"])
def test_a_column_called_contact_may_name_nobody(file, contact):
    with pytest.raises(InputError, match="does not show"):
        read(file, "name,contact,age / " + " / ".join(f"{n},{contact.format(i)},30" for i, n in enumerate("abcde")))


@pytest.mark.parametrize("last_row", ["", " / a,e,0"])
def test_siena_codes_in_an_edge_list_are_doubted(last_row, file):
    text = f"from,to,tie / a,b,1 / b,c,1 / c,d,9 / d,e,10{last_row}"
    assert "missing='9,10'" in read(file, text)[1]
    assert read(file, text, missing="9,10", tie=3) == ("a-b b-c d e", "")


def test_zero_as_the_source_of_first_cases_is_doubted(file):
    text = "from,to / " + " / ".join(
        f"{source},{case}" for case, source in enumerate([0, 0, 1, 1, 0, 2, 5, 5, 7, 3], 1)
    )
    assert "missing='0'" in read(file, text)[1]
    assert read(file, text, missing="0") == ("1-3 1-4 10-3 2-6 5-7 5-8 7-9", "")
    assert not read(file, text, missing="")[1]
    assert not read(file, text + " / 4,9")[1]  # Someone has two rows, so it lists contacts and not cases.


def test_households_that_are_asked_for_as_contacts_are_doubted(file):
    text = "id,household,infector / P1,H1, / P2,H1,P1 / P3,H2,P2"
    assert "format='memberships', columns='id,household'" in read(file, text, columns="id,household,infector")[1]
